// Angle over time. The scale follows the MT estimate alone, and cuts the circle where no estimate lies.

import { middle, wrap } from "./angles.js";
import { Chart, angleTicks, multiples } from "./chart.js";
import { PAST_S, now } from "./clock.js";
import { path, through } from "./dom.js";

const LEAST_MARGIN_DEG = 0.05;

// Split into unbroken runs of [sample, angle]: at a missing angle, a silence, or a step off the scale's end.
function runs(samples, angleOf, longestGapS) {
  const all = [];
  let last = null;
  for (const sample of samples) {
    const angle = angleOf(sample);
    if (angle != null) {
      if (!last || sample.at - last[0].at > longestGapS || Math.abs(angle - last[1]) > 180) all.push([]);
      all.at(-1).push([sample, angle]);
    }
    last = angle == null ? null : [sample, angle];
  }
  return all;
}

export function drawTrace(svg, { past, status }, frame) {
  const end = now();
  const found = past.filter(({ angle, at }) => angle != null && at > end - PAST_S);
  if (!found.length) return new Chart(svg).say("No bearing in the last minute");

  const centre = middle(found.map(({ angle }) => angle));
  const near = (angle) => (angle == null ? null : centre + wrap(angle - centre));
  const angles = found.map(({ angle }) => near(angle));
  const widths = found.map(({ total, noise }) => Math.max(...(total ?? noise ?? [0]))).sort((a, b) => a - b);
  const low = Math.min(...angles), high = Math.max(...angles);
  const margin = Math.max(1.5 * widths[Math.floor(0.9 * widths.length)], LEAST_MARGIN_DEG) + 0.1 * (high - low);
  const range = [Math.max(low - margin, centre - 180), Math.min(high + margin, centre + 180)];

  const chart = new Chart(svg, [-PAST_S, 0], range);
  const point = (sample, angle) => [chart.x(sample.at - end), chart.y(angle)];
  const longestGapS = Math.max(status.settings.stale_after, 1.5) + status.settings.interval;
  const line = (all) => all.map((run) => `${through(run.map((each) => point(...each)))}h0`).join("");
  const mt = runs(past, ({ angle }) => near(angle), longestGapS);
  const band = (kind) => mt.map((run) => {
    const edge = (side, sign) => run.map(([sample, angle]) => point(sample, angle + sign * (sample[kind]?.[side] ?? 0)));
    return `${through([...edge(0, -1), ...edge(1, 1).reverse()])}Z`;
  }).join("");
  // The plain estimate can be anywhere, so it is dots, held at the edge when off the scale.
  const plain = past.filter((sample) => sample.plain != null)
    .map((sample) => [[sample, Math.min(Math.max(near(sample.plain), range[0]), range[1])]]);

  chart.draw(
    multiples([-PAST_S, 0], chart.width < 420 ? 20 : 10).map((s) => [s, s ? `−${-s} s` : "now"]),
    angleTicks(range, chart.height / 30, frame),
    [path("plain", line(plain)), path("total", band("total")), path("band", band("noise")), path("mt", line(mt))],
  );
}

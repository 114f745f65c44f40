// Angle over time, for every track. The circle is cut where no source lies.

import { middle, wrap } from "./angles.js";
import { Chart, angleTicks, pastTicks } from "./chart.js";
import { PAST_S, now } from "./clock.js";
import { label, painted, path, shape, through } from "./dom.js";
import { trackNumber } from "./palette.js";
import { tuned } from "./words.js";

const LEAST_MARGIN_DEG = 0.05;
const MOSTLY = 0.75; // Strays can be anywhere, so the tracks set the scale once they hold this share of the points.
const NAME_PX = 12, LETTER_PX = 7, NARROW_PX = 420;
const LEAST_GAP_S = 1.5; // Without events, estimates come once a second.

// Split into unbroken runs: at a silence, or at a step off the scale's end.
function runs(points, longestGapS) {
  const all = [];
  points.forEach((point, index) => {
    const last = points[index - 1];
    if (!last || point.at - last.at > longestGapS || Math.abs(point.angle - last.angle) > 180) all.push([]);
    all.at(-1).push(point);
  });
  return all;
}

// Put a name after a track's newest point, on the nearest line that no other name has `taken`.
function named(text, [x, y], chart, taken) {
  const left = x + LETTER_PX, right = left + LETTER_PX * text.length;
  const isFree = (line) => line > NAME_PX / 2 && line < chart.height - NAME_PX / 2
    && !taken.some((other) => Math.abs(other.line - line) < NAME_PX && left < other.right && other.left < right);
  const line = [0, -0.5, 0.5, -1, 1, -2, 2].map((lines) => y + lines * NAME_PX).find(isFree);
  if (line == null) return [];
  taken.push({ line, left, right });
  return [label(left, line, text, "name start")];
}

export function drawTrace(svg, { points, past, tracks, palette, status: { settings } }, frame) {
  // What was heard without a heading has no place among compass bearings.
  const end = now(), isShown = ({ at, bearing_deg: bearing }) => at > end - PAST_S && (bearing != null || !frame.compass);
  const recent = points.filter(isShown).sort((a, b) => a.at - b.at);
  if (!recent.length) return new Chart(svg).say("No bearing in the last minute");

  const tracked = recent.filter(({ track }) => track != null), scaled = tracked.length >= MOSTLY * recent.length ? tracked : recent;
  const centre = middle(scaled.map(frame.angleOf));
  const placed = (all) => all.map((point) => ({ ...point, angle: centre + wrap(frame.angleOf(point) - centre) }));
  const angles = placed(scaled).map(({ angle }) => angle).sort((a, b) => a - b), low = angles[0], high = angles.at(-1);
  const widths = scaled.map(({ total, noise }) => Math.max(...(total ?? noise ?? [0]))).sort((a, b) => a - b);
  const margin = Math.max(1.5 * widths[Math.floor(0.9 * widths.length)], LEAST_MARGIN_DEG) + 0.1 * (high - low);
  const range = [Math.max(low - margin, centre - 180), Math.min(high + margin, centre + 180)];

  const { width } = new Chart(svg), hasFrequencies = settings.scan && width > NARROW_PX;
  const namesPx = Math.min(hasFrequencies ? 140 : 44, width / 2);
  const chart = new Chart(svg, [-PAST_S, (PAST_S * namesPx) / (width - namesPx)], range);
  const xy = ({ at, angle }, aside = 0) => [chart.x(at - end), chart.y(angle + aside)];
  const held = (point) => ({ ...point, angle: Math.min(Math.max(point.angle, range[0]), range[1]) });
  const lines = (all) => all.map((run) => `${through(run.map((point) => xy(point)))}h0`).join("");
  const dots = (all) => lines(all.map((point) => [held(point)]));
  const band = (all, kind) => all.map((run) => {
    const edge = (side, sign) => run.map((point) => xy(point, sign * (point[kind]?.[side] ?? 0)));
    return `${through([...edge(0, -1), ...edge(1, 1).reverse()])}Z`;
  }).join("");

  const taken = [], names = [];
  const groups = [...Map.groupBy(placed(recent), ({ track }) => track)].sort(([, a], [, b]) => b.length - a.length).map(([id, own]) => {
    const colour = palette.colourOf(id, settings.scan ? frame.colour(own[0].angle) : null); // As in the waterfall.
    const group = painted(shape("g", "", { "data-track": id ?? "" }), colour);
    group.append(path("raw", dots(own)));
    if (id == null) return group;
    const heard = runs(own, LEAST_GAP_S + settings.interval), { latest, points: smoothed = [] } = tracks.get(id) ?? {};
    group.prepend(path("total", band(heard, "total")), path("band", band(heard, "noise")));
    group.append(path("smooth", lines(runs(placed(smoothed), settings.track_timeout))));
    const text = `${trackNumber(id)}${hasFrequencies && latest?.frequency_hz ? `: ${tuned(latest.frequency_hz, Infinity)}` : ""}`;
    names.push(...named(text, xy(own.at(-1)), chart, taken).map((name) => painted(name, colour)));
    return group;
  });
  const plain = settings.scan ? [] : past.flatMap((sample) => sample.plain ?? []).filter(isShown);

  chart.draw(
    pastTicks(width < NARROW_PX ? 20 : 10),
    angleTicks(range, chart.height / 30, frame),
    [path("plain", dots(placed(plain))), ...groups.reverse(), ...names],
  );
}

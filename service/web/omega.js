// The empirical MSE against ω, on logarithmic axes. No weighting, ω = ∞, has a place of its own at the right.

import { Chart, multiples } from "./chart.js";
import { dot, label, path, through } from "./dom.js";
import { short } from "./words.js";

function logTicks(range, most) {
  const span = range[1] - range[0];
  const logs = 3 * span <= most
    ? multiples([range[0] - 1, range[1]], 1).flatMap((power) => [1, 2, 5].map((each) => power + Math.log10(each)))
    : multiples(range, Math.ceil(span / most));
  return logs.filter((log) => log >= range[0] && log <= range[1]).map((log) => [log, short(10 ** log)]);
}

function padded(values, share) {
  const low = Math.min(...values), high = Math.max(...values), margin = Math.max(share * (high - low), 0.5 - (high - low) / 2);
  return [low - margin, high + margin];
}

export function drawOmega(svg, curve) {
  const points = curve?.points.filter(({ mse_deg2: mse, omega }) => mse > 0 && omega !== 0) ?? [];
  if (!points.length) return new Chart(svg).say("No MSE to show");
  points.sort((a, b) => (a.omega ?? Infinity) - (b.omega ?? Infinity));
  const finite = points.filter(({ omega }) => omega != null);
  const widths = padded(finite.length ? finite.map(({ omega }) => Math.log10(omega)) : [0], 0.05);
  const span = widths[1] - widths[0], infinity = widths[1] + 0.12 * span;
  const errors = padded(points.map(({ mse_deg2: mse }) => Math.log10(mse)), 0.15);

  const chart = new Chart(svg, [widths[0], infinity + 0.06 * span], errors);
  const place = ({ omega, mse_deg2: mse }) => [chart.x(omega == null ? infinity : Math.log10(omega)), chart.y(Math.log10(mse))];
  const marks = points.map((point) => dot(point.eligible ? "point" : "barred", ...place(point), 2.5));
  if (finite.length) marks.unshift(path("mt", through(finite.map(place))));

  const distance = ({ omega }) => (omega === curve.omega ? 0 : Math.abs(Math.log(omega / curve.omega)));
  const chosen = points.filter((point) => distance(point) < 1).sort((a, b) => distance(a) - distance(b))[0];
  if (chosen) {
    const [x, y] = place(chosen);
    const text = curve.omega == null ? "no weighting" : `ω = ${short(curve.omega)}`;
    marks.push(dot("chosen", x, y, 4), label(Math.min(Math.max(x, 42), chart.width - 42), y + (y < 36 ? 20 : -20), text));
  }
  const xTicks = finite.length ? logTicks(widths, chart.width / 50) : [];
  chart.draw([...xTicks, [infinity, "∞"]], logTicks(errors, chart.height / 24), marks);
}

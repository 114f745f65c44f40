// Draws a plan from above: paths, bearing lines, ellipses and stations, with north and a scale.

import { dot, label, painted, path, shape, through } from "./dom.js";
import { fixNumber } from "./palette.js";
import { metres } from "./plan_words.js";

const PAST_THE_FIX = 1.2;
const LEAST_ELLIPSE_PX = 7; // A smaller one gets cross-hairs round it, to be found by.
const ELLIPSE_POINTS = 72;
const LETTER_PX = 7.5, LINE_PX = 14, LONGEST_NAME = 24;
const HEAT_LEVELS = [99, 95, 80, 50];

export const positionOf = ({ latitude_deg: latitude, longitude_deg: longitude }) => (latitude == null ? null : [latitude, longitude]);

// Its edge, as the arguments of a `ground`.
export function outline(fix) {
  const { major_m: major, minor_m: minor, orientation_deg: orientation } = fix.ellipse95;
  return Array.from({ length: ELLIPSE_POINTS }, (_, index) => {
    const phase = (2 * Math.PI * index) / ELLIPSE_POINTS, along = major * Math.cos(phase), across = minor * Math.sin(phase);
    return [positionOf(fix), orientation + (Math.atan2(across, along) * 180) / Math.PI, Math.hypot(along, across)];
  });
}

// Where a position is on screen, and the unit vector of a compass bearing there.
function aim(view, position, bearing) {
  const from = view.at(position), step = view.at(position, bearing, 1).map((px, axis) => px - from[axis]);
  return [from, step.map((px) => px / Math.hypot(...step))];
}

// The part of a ray that is near the view. A browser is slow to dash a line that runs far outside it.
function ray(view, bearing, fix) {
  const [from, way] = aim(view, positionOf(bearing), bearing.bearing_deg), reach = Math.hypot(...view.size) / 2;
  const nearest = (view.size[0] / 2 - from[0]) * way[0] + (view.size[1] / 2 - from[1]) * way[1];
  const range = fix ? Math.hypot(...view.at(positionOf(fix)).map((px, axis) => px - from[axis])) : Infinity;
  const length = bearing.used ? PAST_THE_FIX * range + (fix?.ellipse95.major_m ?? 0) * view.pxPerM : range / 2;
  const ends = [Math.max(nearest - reach, 0), Math.min(nearest + reach, length)];
  return ends[0] < ends[1] ? through(ends.map((px) => [from[0] + px * way[0], from[1] + px * way[1]])) : "";
}

// A name goes on the side with more room, and below any that is in its way.
function namer({ size: [width, height] }) {
  const taken = [];
  return ([x, y], whole) => {
    if (x < 0 || x > width || y < 0 || y > height) return "";
    const most = Math.min(LONGEST_NAME, Math.floor((Math.max(x, width - x) - 16) / LETTER_PX)), letters = [...whole];
    const text = letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : whole, long = LETTER_PX * text.length;
    const isLeft = x + 14 + long > width, left = isLeft ? x - 14 - long : x + 14;
    while (taken.some((other) => Math.abs(other.y - y) < LINE_PX && left < other.right && other.left < left + long)) y += LINE_PX;
    taken.push({ y, left, right: left + long });
    return label(isLeft ? x - 14 : left, y, text, `name ${isLeft ? "end" : "start"}`);
  };
}

function fixMark(view, fix, name) {
  const [x, y] = view.at(positionOf(fix)), group = shape("g", "fix");
  const isTiny = fix.ellipse95.major_m * view.pxPerM < LEAST_ELLIPSE_PX;
  group.append(
    path("ellipse", `${through(outline(fix).map((spot) => view.at(...spot)))}Z`),
    path("cross", isTiny ? `M${x - 13} ${y}h6m14 0h6M${x} ${y - 13}v6m0 14v6` : `M${x - 4} ${y}h8m-4 -4v8`),
    name([x + 3, y], `Fix ${fixNumber(fix.id)}`),
  );
  return group;
}

// The posterior, as the regions that hold 50% to 99% of it, one on top of another.
function heatMark(view, { corners, levels }) {
  const [first, ...ends] = corners.map((corner) => view.at(corner)), last = levels.length - 1;
  const steps = ends.flatMap((end) => end.map((px, axis) => (px - first[axis]) / last));
  const group = shape("g", "heat", { transform: `matrix(${[...steps, ...first]})` });
  const region = (most) => levels.flatMap((row, y) => [...row.map((level) => Number(level <= most)).join("").matchAll(/1+/g)]
    .map(({ index: x, 0: run }) => `M${x - 0.5} ${y - 0.5}h${run.length}v1h${-run.length}Z`)).join("");
  group.append(...HEAT_LEVELS.map((most) => path("", region(most))));
  return group;
}

// An arrowhead along its heading, or a dot if it has none.
function stationMark(view, station, name) {
  const [[x, y], [dx, dy]] = aim(view, positionOf(station), station.heading_deg ?? 0);
  const corners = [[10, 0], [-7, 7], [-3, 0], [-7, -7]].map(([on, aside]) => [x + on * dx - aside * dy, y + on * dy + aside * dx]);
  const group = shape("g", station.silent ? "station silent" : "station");
  group.append(
    station.heading_deg == null ? dot("body", x, y, 5) : path("body", `${through(corners)}Z`),
    name([x, y], station.silent ? `silent: ${station.name}` : station.name),
  );
  return group;
}

function legend({ size: [width, height], pxPerM }) {
  const most = Math.min(width / 3, 140) / pxPerM, power = 10 ** Math.floor(Math.log10(most));
  const length = power * [5, 2, 1].find((each) => each * power <= most), bar = length * pxPerM;
  return [
    path("scale", `M12 ${height - 17}v5h${bar}v-5`), label(12 + bar / 2, height - 24, metres(length), "name length"),
    path("north", `M${width - 20} 26l5 18l-5 -4l-5 4Z`), label(width - 20, 16, "N", "name"),
  ];
}

// The fix whose id is `chosen` has the bolder bearings.
export function drawMap(layer, view, { stations, bearings, fixes, heat }, chosen, palette) {
  const name = namer(view);
  const located = new Map(fixes.filter((fix) => fix.ellipse95).map((fix) => [fix.id, fix]));
  const rays = [...Map.groupBy(bearings, ({ fix }) => fix)].map(([id, own]) => {
    const group = painted(shape("g", id === chosen || chosen == null ? "" : "behind"), palette.colourOf(id));
    // Each is a line of its own, so that they darken where they cross. The more there are, the fainter is each.
    group.style.setProperty("--faint", Math.min(Math.max(2 / Math.sqrt(own.length), 0.16), 0.9));
    group.append(...own.map((bearing) => path(bearing.used ? "used" : "rejected", ray(view, bearing, located.get(id)))));
    return group;
  });
  layer.replaceChildren(
    ...(heat ? [painted(heatMark(view, heat), palette.colourOf(heat.fix))] : []),
    ...rays,
    ...stations.filter((station) => station.path.length > 1).map((station) => path("road", through(station.path.map((each) => view.at(each))))),
    ...[...located.values()].map((fix) => painted(fixMark(view, fix, name), palette.colourOf(fix.id))),
    ...stations.filter(positionOf).map((station) => stationMark(view, station, name)),
    ...legend(view),
  );
}

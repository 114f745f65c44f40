// A phone's first screen on a hunt: where the signal and the fix lie, with the car's nose up.

import { wrap } from "./angles.js";
import { dot, label, path, setText, shape } from "./dom.js";
import { directions, metres, navigation } from "./plan_words.js";
import { fixNumber } from "./palette.js";
import { STATES } from "./words.js";

const RIM = 100;
const ARROW = "M0 -92L30 -34H11V46H-11V-34H-30Z", CAR = "M0 -121l8 15h-16Z";
let drawn = [];

const turned = (angle, ...parts) => {
  const group = shape("g", "", { transform: `rotate(${angle.toFixed(1)})` });
  group.append(...parts);
  return group;
};

// Of the streams that know where they are, the one that is tuned nearest to the fix.
function estimateFor(link, fix) {
  const placed = [...link.streams.values()].map(({ estimate }) => estimate).filter((each) => each.latitude_deg != null);
  const gap = (each) => (each.state === "ok" ? Math.abs(each.frequency_hz - fix?.frequency_hz) || 0 : 1e15);
  return placed.toSorted((a, b) => gap(a) - gap(b))[0];
}

export function showHunt(node, link, fix) {
  const estimate = estimateFor(link, fix), isLive = link.state === "live", inputs = [estimate, fix, isLive];
  if (inputs.every((input, index) => input === drawn[index])) return;
  drawn = inputs;
  node.hidden = !estimate;
  if (!estimate) return;
  const part = (selector) => node.querySelector(selector), heading = estimate.heading_deg;
  const angle = isLive && estimate.state === "ok" ? estimate.aoa_deg : null;
  const toFix = isLive && fix?.range_m != null && heading != null && estimate.state !== "stale" ? wrap(fix.bearing_deg - heading) : null;
  part("svg").replaceChildren(
    dot("face", 0, 0, RIM),
    path("bow", CAR),
    ...(heading == null ? [] : [turned(-heading, label(0, 14 - RIM, "N", "north"))]),
    ...(angle == null ? [] : [turned(angle, path("arrow", ARROW))]),
    ...(toFix == null ? [] : [turned(toFix, dot("goal", 0, -RIM, 9))]),
  );
  const said = angle == null ? STATES[isLive ? estimate.state : "disconnected"] : `Signal ${directions(angle)}`;
  setText(part(".signal"), angle != null && estimate.warning_codes.length ? `${said} ⚠` : said);
  const isPlaced = fix?.range_m != null;
  setText(part(".range"), isPlaced ? `${metres(fix.range_m)}${toFix == null ? "" : `, ${directions(toFix)}`}` : "No fix yet");
  const details = isPlaced && [`Fix ${fixNumber(fix.id)}: bearing ${Math.round(fix.bearing_deg) % 360}°, within ${metres(fix.ellipse95.major_m)}.`];
  setText(part(".reference"), [...(details || []), ...(fix?.warnings.slice(0, 1) ?? [])].join(" "));
  part("a").hidden = !isPlaced;
  if (isPlaced) part("a").href = navigation(fix);
  node.classList.toggle("old", !isLive);
}

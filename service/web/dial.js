// The bearing on a dial. Boresight is up, except that a full dial with a heading has north up.

import { reach, turn } from "./angles.js";
import { dot, label, path, through } from "./dom.js";

const RIM = 138;
const CARDINALS = { 0: "N", 90: "E", 180: "S", 270: "W" };

export function drawDial(svg, estimate, frame) {
  const rotation = frame.full ? frame.heading : 0;
  const at = (angle, radius) => {
    const radians = ((angle + rotation) * Math.PI) / 180;
    return [radius * Math.sin(radians), -radius * Math.cos(radians)];
  };
  const ray = (angle, inner = 0, outer = RIM) => through([at(angle, inner), at(angle, outer)]);
  const wedge = (from, to) => {
    if (!frame.full) [from, to] = [Math.max(from, -90), Math.min(to, 90)];
    const arc = (end) => `A${RIM} ${RIM} 0 0 1 ${at(end, RIM)}`;
    return `M0 0L${at(from, RIM)}${arc((from + to) / 2)}${arc(to)}Z`;
  };
  const interval = (className, angle, ends) => {
    const sides = reach(angle, ends);
    return sides ? [path(className, wedge(angle - sides[0], angle + sides[1]))] : [];
  };

  const parts = [frame.full ? dot("face", 0, 0, RIM) : path("face", wedge(-90, 90))];
  if (frame.sector) {
    const [from, to] = frame.sector;
    const outside = frame.full ? wedge(to, to + turn(from - to)) : wedge(-90, from) + wedge(to, 90);
    parts.push(path("excluded", outside));
  }
  parts.push(...scale(frame, at, ray), path("boresight", ray(0)));

  const angle = estimate.aoa_deg;
  if (angle != null) {
    parts.push(...interval("total", angle, estimate.ci95_total_deg), ...interval("band", angle, estimate.ci95_deg));
    for (const alias of estimate.aliases_deg) parts.push(path("alias", ray(alias)));
    for (const other of estimate.sources.slice(1)) {
      parts.push(...interval("total", other.aoa_deg, other.ci95_deg), path("other", ray(other.aoa_deg)));
    }
    const plain = estimate.plain_aoa_deg;
    if (plain != null) parts.push(path("plain", through([at(plain, RIM), at(plain - 2.2, RIM - 12), at(plain + 2.2, RIM - 12)])));
    parts.push(path("needle", through([at(angle, RIM), at(angle + 90, 3.5), at(angle + 180, 12), at(angle - 90, 3.5)])));
  }
  svg.setAttribute("viewBox", `-180 -168 360 ${frame.full ? 336 : 186}`);
  svg.replaceChildren(...parts, dot("hub", 0, 0, 5));
}

function scale(frame, at, ray) {
  const [from, to] = frame.full ? [-180, 179.999] : [-90, 90];
  const labels = [];
  let minor = "", major = "";
  for (let shown = Math.ceil((from + frame.heading) / 2) * 2; shown <= to + frame.heading; shown += 2) {
    const angle = shown - frame.heading;
    if (shown % 30) {
      minor += ray(angle, RIM - (shown % 10 ? 4 : 9));
      continue;
    }
    major += ray(angle, RIM - 14);
    const cardinal = frame.compass && CARDINALS[turn(shown)];
    labels.push(label(...at(angle, RIM + 21), cardinal || frame.text(angle), cardinal ? "cardinal" : ""));
  }
  return [path("tick", minor), path("major", major), ...labels];
}

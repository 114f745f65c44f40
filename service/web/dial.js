// The bearing on a dial. Boresight is up, or north where there is a heading.

import { mirror, reach, turn } from "./angles.js";
import { dot, label, path, through } from "./dom.js";

const RIM = 138;
const CARDINALS = { 0: "N", 90: "E", 180: "S", 270: "W" };

export function drawDial(svg, estimate, frame) {
  const at = (angle, radius) => {
    const radians = ((angle + frame.heading) * Math.PI) / 180;
    return [radius * Math.sin(radians), -radius * Math.cos(radians)];
  };
  const ray = (angle, inner = 0, outer = RIM) => through([at(angle, inner), at(angle, outer)]);
  const wedge = (from, to) => {
    const arc = (end) => `A${RIM} ${RIM} 0 0 1 ${at(end, RIM)}`;
    return `M0 0L${at(from, RIM)}${arc((from + to) / 2)}${arc(to)}Z`;
  };
  const interval = (className, angle, ends) => {
    const sides = reach(angle, ends);
    return sides ? [path(className, wedge(angle - sides[0], angle + sides[1]))] : [];
  };

  const parts = [dot("face", 0, 0, RIM)];
  if (frame.sector) {
    const [from, to] = frame.sector;
    parts.push(path("excluded", wedge(to, to + turn(from - to))));
  }
  if (frame.line) parts.push(path("axis", ray(90, -RIM)));
  parts.push(...scale(frame, at, ray), path("boresight", ray(0)));

  const angle = estimate.aoa_deg;
  if (angle != null) {
    parts.push(...interval("total", angle, estimate.ci95_total_deg), ...interval("band", angle, estimate.ci95_deg));
    for (const [rank, source] of frame.line ? estimate.sources.entries() : []) {
      const image = mirror(source.aoa_deg), ends = source.ci95_total_deg?.map(mirror).reverse();
      const kind = `${rank ? " further" : ""}${frame.searches(image) ? "" : " ruled-out"}`;
      if (frame.searches(image)) parts.push(...interval(`total${kind}`, image, ends));
      parts.push(path(`mirror${kind}`, ray(image)));
    }
    for (const alias of estimate.aliases_deg) parts.push(path("alias", ray(alias)));
    for (const other of estimate.sources.slice(1)) {
      parts.push(...interval("total further", other.aoa_deg, other.ci95_total_deg), path("other", ray(other.aoa_deg)));
    }
    const plain = estimate.plain_aoa_deg;
    if (plain != null) parts.push(path("plain", through([at(plain, RIM), at(plain - 2.2, RIM - 12), at(plain + 2.2, RIM - 12)])));
    parts.push(path("needle", through([at(angle, RIM), at(angle + 90, 3.5), at(angle + 180, 12), at(angle - 90, 3.5)])));
  }
  svg.setAttribute("viewBox", "-180 -168 360 336");
  svg.replaceChildren(...parts, dot("hub", 0, 0, 5));
}

function scale(frame, at, ray) {
  const [from, to] = [-180, 179.999];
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

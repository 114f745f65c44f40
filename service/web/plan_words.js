// Distances and fixes, in words.

import { fixNumber } from "./palette.js";
import { count, hertz, short } from "./words.js";

export const metres = (value) => (value < 995 ? `${short(value, 2)} m` : `${Number((value / 1000).toPrecision(2)).toLocaleString("en")} km`);

export function directions(angle) {
  const size = Math.round(Math.abs(angle));
  return size < 3 ? "straight ahead" : size > 177 ? "straight behind" : `${size}° ${angle < 0 ? "left" : "right"}`;
}

// A link that opens a phone's own navigation. Apple's phones do not know the standard kind.
export function navigation(fix) {
  const place = `${fix.latitude_deg.toFixed(6)},${fix.longitude_deg.toFixed(6)}`;
  return /iPhone|iPad|Macintosh/.test(navigator.userAgent) ? `https://maps.apple.com/?daddr=${place}` : `geo:${place}?q=${place}`;
}

// Its title, place, size and sources. The coordinates are as map tools take them.
export function fixLines(fix) {
  const { ellipse95: ellipse, bearings_rejected: rejected } = fix;
  const digits = ellipse?.minor_m < 5 ? 6 : 5, from = fix.stations.join(", ");
  return [
    [`Fix ${fixNumber(fix.id)}`, fix.frequency_hz && hertz(fix.frequency_hz)].filter(Boolean).join(" · "),
    ellipse ? `${fix.latitude_deg.toFixed(digits)}, ${fix.longitude_deg.toFixed(digits)}` : "No range yet",
    ellipse ? `95%: ±${metres(ellipse.major_m)} along ${Math.round(ellipse.orientation_deg) % 180}°, ±${metres(ellipse.minor_m)} across` : "",
    fix.range_m == null ? "" : `${metres(fix.range_m)} away, on a bearing of ${Math.round(fix.bearing_deg) % 360}°`,
    `${count(fix.bearings_used, "bearing")} used${rejected ? ` and ${rejected} rejected` : ""}${from && `, from ${from}`}`,
  ];
}

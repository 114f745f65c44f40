// Numbers and states, in words.

import { frameOf, mirror, reach, signed, turn } from "./angles.js";
import { trackNumber } from "./palette.js";

export const STATES = {
  ok: "Live", warming_up: "Warming up", no_signal: "No signal", stale: "Stale", disconnected: "Disconnected",
};

const MOST_DOUBTS = 6;
const DAY_S = 86400;
const OF_THE_INPUT = ["clipping", "heavy_blanking", "calibration_frequency", "dead_sensor", "duplicate_sensor"];

const whole = (value) => Math.round(value).toLocaleString("en");
export const count = (value, noun) => `${whole(value)} ${noun}${value === 1 ? "" : "s"}`;
const sentence = (text) => text[0].toUpperCase() + text.slice(1);

export function short(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  return rounded && (rounded < 1e-3 || rounded >= 1e5) ? rounded.toExponential().replace("+", "") : String(rounded);
}

export function duration(seconds) {
  if (seconds < 10) return `${Math.max(seconds, 0).toFixed(1)} s`;
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

export function hertz(value) {
  const power = Math.min(Math.max(Math.floor(Math.log10(value) / 3), 0), 3);
  return `${short(value / 1000 ** power, 7)} ${["", "k", "M", "G"][power]}Hz`;
}

// A frequency, to about a tenth of its signal's width.
export function tuned(value, width) {
  const power = Math.abs(value) >= 1e6 ? 2 : Math.abs(value) >= 1e3 ? 1 : 0;
  const digits = Math.min(Math.max(3 * power + 1 - Math.floor(Math.log10(Math.min(width, 5e3))), 0), 6);
  return `${(value / 1000 ** power).toFixed(digits).replace("-", "−")} ${["", "k", "M"][power]}Hz`;
}

function spread(angle, interval) {
  const sides = reach(angle, interval)?.map((side) => (side < 10 ? side.toPrecision(2) : side.toFixed(0)));
  if (!sides) return "—";
  return sides[0] === sides[1] ? `± ${sides[0]}°` : `−${sides[0]}° +${sides[1]}°`;
}

const withSpread = (text, angle, ends) => (ends ? `${text} (${spread(angle, ends).replace(" ", "\u00a0")})` : text);

function elevation({ elevation_deg: up, elevation_ci95_total_deg: ends }) {
  return up == null ? "" : withSpread(`${signed(up, 1)}°`, up, ends);
}

function further(source, frame) {
  const { aoa_deg: angle, ci95_total_deg: ends, snr_db: snr } = source;
  return [
    `${source.track == null ? "" : `Track ${trackNumber(source.track)}: `}${withSpread(frame.text(angle, 1), angle, ends)}`,
    snr != null && `${signed(snr, 1)}\u00a0dB`,
    elevation(source) && `elevation ${elevation(source)}`,
  ].filter(Boolean).join(", ");
}

function smoothed(track, frame) {
  const angle = withSpread(frame.text(frame.angleOf(track), 1), track.aoa_deg, track.ci95_total_deg);
  return `${angle}${track.rate_deg_s == null ? "" : `, ${signed(track.rate_deg_s, 1)}°/s`}`;
}

// The cells of a row in a scan's list.
export function talker(each, endS, frame) {
  const lasted = each.end_s - each.start_s;
  return [
    each.active ? "●" : "○",
    tuned(each.frequency_hz ?? each.offset_hz, each.bandwidth_hz),
    hertz(Number(each.bandwidth_hz.toPrecision(2))),
    frame.text(frame.angleOf(each), 1),
    spread(each.aoa_deg, each.ci95_total_deg),
    each.snr_db == null ? "—" : `${signed(each.snr_db, 0)} dB`,
    lasted < 1 ? `${whole(1000 * lasted)} ms` : duration(lasted),
    `${each.active ? "on air" : `${duration(endS - each.end_s)} ago`}${each.times > 1 ? `, ${each.times}×` : ""}`,
    each.warning_codes.length ? "⚠" : "",
  ];
}

// The warnings of the rows that are on air, and then of the others.
export function doubts(rows) {
  const name = (each) => tuned(each.frequency_hz ?? each.offset_hz, each.bandwidth_hz);
  const said = rows.toSorted((a, b) => b.active - a.active).flatMap((each) => each.warnings.map((text) => `⚠ ${name(each)}: ${text}`));
  return said.length > MOST_DOUBTS ? [...said.slice(0, MOST_DOUBTS), `And ${said.length - MOST_DOUBTS} more.`] : said;
}

export function onAir(rows) {
  const active = rows.filter((each) => each.active).length;
  return active ? `${count(active, "transmission")} on air` : "The band is quiet";
}

export const isFrozen = ({ state, warning_codes: codes }) => state === "stale" && codes?.includes("frozen");

export function alarm(estimate, connected, age) {
  if (connected && isFrozen(estimate)) return "Not live. The front end is frozen: it sends nothing new.";
  const cause = connected ? "No data is arriving." : "The service does not answer.";
  return `Not live. ${cause}${age ? ` These values are ${age} old.` : ""}`;
}

export function reference(estimate, frame) {
  if (estimate.aoa_deg == null) {
    return estimate.state === "warming_up" ? "The window is still filling" : "No source is detected";
  }
  return frame.compass ? `compass bearing, ${signed(estimate.aoa_deg, 1)}° from boresight` : "clockwise from boresight";
}

export function figures(estimate, frame, track) {
  const { aoa_deg: angle, snapshots, effective_snapshots: effective, snr_db: snr, fit } = estimate;
  const list = (angles) => angles.map((each) => frame.text(each, 1)).join(", ");
  const image = frame.line && angle != null && frame.searches(mirror(angle));
  return [
    ["95%, noise alone", spread(angle, estimate.ci95_deg)],
    ["95%, with model error", spread(angle, estimate.ci95_total_deg)],
    track ? [`Track ${trackNumber(track.id)}`, smoothed(track, frame)] : ["Track", "—"],
    ["Elevation", elevation(estimate)],
    ...estimate.sources.slice(1).map((source) => ["Other source", further(source, frame)]),
    ["Mirror image", image && list([mirror(angle)])],
    ["Aliases", list(estimate.aliases_deg)],
    ["Sector", frame.sector?.map((edge) => frame.text(edge)).join(" to ")],
    ["Plain estimate", estimate.plain_aoa_deg == null ? "—" : list([estimate.plain_aoa_deg])],
    ["SNR, fit", `${snr == null ? "—" : `${signed(snr, 1)} dB`}, ${fit?.toFixed(2) ?? "—"}`],
    ["Snapshots in effect", effective == null ? "—" : `${whole(effective)} of ${whole(snapshots)}`],
  ].filter(([, value]) => value);
}

export function setup({ settings, sensors, frequency_hz: stated }, estimate) {
  const solid = new Set((settings.positions ?? settings.positions_m)?.map((point) => point[2])).size > 1;
  const kind = { ula: "a line", uca: "a circle", planar: solid ? "three dimensions" : "a plane" }[settings.array];
  const frequency = stated ?? settings.frequency_hz, { compass, heading } = frameOf(settings, estimate);
  return [
    sensors && `${sensors} sensors in ${kind}`,
    frequency && hertz(frequency + settings.offset_hz),
    settings.bandwidth_hz && `${hertz(settings.bandwidth_hz)} wide`,
    Array.isArray(settings.band_hz) && `band ${settings.band_hz.join(" to ")} Hz`,
    settings.from_stream && `from ${settings.from_stream}`,
    compass && `heading ${turn(Math.round(heading))}°`,
    estimate.method,
  ].filter(Boolean).join(" · ");
}

export function traffic({ counters, input_rate_hz: rate, load, calibration_age_s: age }, flowing) {
  return [
    flowing && `${whole(rate)} snapshots/s`,
    flowing && `${(100 * load).toFixed(1)}% of a core`,
    `${whole(counters.snapshots)} received`,
    !counters.lost_snapshots && "none lost",
    counters.blanked_snapshots && `${whole(counters.blanked_snapshots)} blanked`,
    counters.restarts && count(counters.restarts, "restart"),
    counters.retunes && count(counters.retunes, "retune"),
    age != null && (age < DAY_S ? "calibrated within a day" : `calibrated ${count(Math.floor(age / DAY_S), "day")} ago`),
  ].filter(Boolean).join(" · ");
}

export function streamNotes({ counters, settings, last_error: error }, { state, warnings: all, warning_codes: codes }) {
  // A quiet channel is normal. A scan's warnings about one transmission are in that one's row.
  const isShown = (code) => code !== "no_source" && !(settings.scan && state === "ok" && !OF_THE_INPUT.includes(code));
  const warnings = all.filter((_, index) => isShown(codes[index]));
  const { lost_snapshots: lost, invalid_snapshots: invalid, rejected_blocks: rejected, snapshots } = counters;
  return [
    ...warnings,
    lost && `${count(lost, "snapshot")} lost on the way here, ${short((100 * lost) / (lost + snapshots), 2)}% of those sent.`,
    invalid && `${count(invalid, "snapshot")} left out as all zero, constant fill or not finite.`,
    rejected && `${count(rejected, "block")} refused.`,
    error && !warnings.includes(error) && `Last error: ${error}`,
  ].filter(Boolean).map(sentence);
}

export function healthNotes({ reasons = [], rejected_messages: rejected, last_error: error }) {
  return rejected ? [...reasons, `${count(rejected, "message")} refused. The last: ${error}`] : reasons;
}

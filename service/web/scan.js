// What is known of a scanning stream's last minute: its spectra and its transmissions.

import { get, streamPath } from "./api.js";
import { PAST_S, now } from "./clock.js";
import { pointsOf } from "./tracks.js";

const BAND_EVERY_S = 0.25;
const LIST_EVERY_S = 2, LIST_WITH_EVENTS_S = 10; // Events bring the news. The list mends what they missed.
const MOST_COLUMNS = 1024, MOST_ROWS = 300, MOST_TRANSMISSIONS = 1000;
const LONGEST_ROW_S = 1.5; // The service renews a spectrum within this, so a longer wait is a gap.
const TRAIL_STEP_S = 1;

function columns(levels) {
  const group = Math.ceil(levels.length / MOST_COLUMNS);
  const peak = (_, column) => Math.max(...levels.slice(column * group, (column + 1) * group).map((db) => db ?? -Infinity));
  return Float32Array.from({ length: Math.ceil(levels.length / group) }, peak);
}

function stepOf(update) {
  return { end_s: update.end_s, at: update.at, aoa_deg: update.aoa_deg, bearing_deg: update.bearing_deg, points: pointsOf(update) };
}

export class Scan {
  band = null;
  rows = []; // { from, to, levels, floor }, oldest first. Times are on the stream's clock.
  version = 0;
  #transmissions = new Map();
  #bandAt = 0;
  #listAt = 0;
  #eventAt = 0;
  #rowAt = 0;
  #localTime;

  constructor(name, localTime) {
    this.name = name;
    this.#localTime = localTime;
  }

  // Those of this tuning. An earlier one's offset would point at another frequency.
  get transmissions() {
    const centre = this.band?.frequency_hz;
    const isTuned = (each) => centre == null || Math.abs(each.frequency_hz - each.offset_hz - centre) < 1;
    return this.band ? [...this.#transmissions.values()].filter((each) => isTuned(each) && this.#isRecent(each)) : [];
  }

  // The sources of each step of each transmission.
  get points() {
    return this.transmissions.flatMap((each) => [...each.trail, stepOf(each)].flatMap(({ at, points }) =>
      points.map((point, rank) => ({ ...point, at, track: point.track ?? (rank ? null : each.track) }))));
  }

  hear(transmission) {
    this.#eventAt = now();
    this.#take(transmission, transmission.active ? now() : null);
  }

  fetch() {
    if (now() - this.#bandAt > BAND_EVERY_S) this.#fetchBand();
    if (now() - this.#listAt > (this.#eventAt > this.#listAt ? LIST_WITH_EVENTS_S : LIST_EVERY_S)) this.#fetchList();
  }

  #isRecent({ end_s: end }) {
    return end > this.band.time_s - PAST_S;
  }

  // Its `trail` has the bearings that it had on the way, so that a moving one keeps its past colours.
  #take(update, endedAt) {
    const known = this.#transmissions.get(update.id);
    if (update.aoa_deg == null || (update.active && known?.active === false)) return;
    // Before the stream's first estimate there is no local time, and it has only just been heard.
    update.at = update.end_s === known?.end_s ? known.at : endedAt || this.#localTime(update.end) || now();
    const trail = (known?.trail ?? []).filter(({ end_s: end }) => end > update.end_s - PAST_S);
    if (update.end_s > (trail.at(-1)?.end_s ?? update.start_s) + TRAIL_STEP_S) trail.push(stepOf(update));
    this.#transmissions.delete(update.id); // So that the first is the one longest without news.
    this.#transmissions.set(update.id, { ...update, trail, heardAt: now() });
    if (this.#transmissions.size > MOST_TRANSMISSIONS) this.#transmissions.delete(this.#transmissions.keys().next().value);
  }

  async #fetchList() {
    const askedAt = now();
    this.#listAt = Infinity;
    const answer = await get(streamPath(this.name, "transmissions")).catch(() => null);
    this.#listAt = now();
    if (!answer) return;
    // An event may have overtaken the list. Otherwise, an active one that is not listed ended unseen.
    const isOvertaken = (id) => this.#transmissions.get(id)?.heardAt > askedAt;
    const listed = new Set(answer.transmissions.map(({ id }) => id));
    for (const { id, active } of this.#transmissions.values()) {
      if (active && !listed.has(id) && !isOvertaken(id)) this.#transmissions.delete(id);
    }
    for (const each of answer.transmissions) if (!each.active || !isOvertaken(each.id)) this.#take(each);
    this.version++;
  }

  async #fetchBand() {
    const askedAt = now();
    this.#bandAt = Infinity;
    const band = await get(streamPath(this.name, "band")).catch(() => null), last = this.band;
    this.#bandAt = askedAt;
    if (!band?.power_db.length || band.time_s === last?.time_s) return;
    // A restarted stream has a new clock: it has gone back, or has fallen behind ours.
    const drift = last ? askedAt - this.#rowAt - (band.time_s - last.time_s) : 0;
    const restarted = band.time_s < last?.time_s || drift > PAST_S;
    if (restarted) [this.#transmissions, this.#listAt] = [new Map(), 0];
    if (restarted || ["frequency_hz", "first_offset_hz", "step_hz"].some((key) => band[key] !== last?.[key])) this.rows = [];
    const levels = columns(band.power_db), to = band.time_s;
    const from = Math.max(this.rows.at(-1)?.to ?? to - BAND_EVERY_S, to - LONGEST_ROW_S);
    // The lower quartile is noise even on a busy band.
    this.rows.push({ from, to, levels, floor: levels.toSorted()[levels.length >> 2] });
    this.rows = this.rows.filter((row) => row.to > to - PAST_S).slice(-MOST_ROWS);
    [this.band, this.#rowAt] = [band, askedAt];
    this.version++;
  }
}

// What is known of one stream: its status, its latest estimate, its recent past, its tracks and its curves.

import { get, streamPath } from "./api.js";
import { PAST_S, now } from "./clock.js";
import { Palette } from "./palette.js";
import { Scan } from "./scan.js";
import { Tracks, pointsOf } from "./tracks.js";
import { isFrozen } from "./words.js";

const CLOSEST_S = 0.07;
const CURVES_EVERY_S = 0.5;
const HISTORY_PAGES = 4;

function sample(estimate, at) {
  const time = Date.parse(estimate.time);
  if (isFrozen(estimate)) return { at, time, points: [] };
  const { plain_aoa_deg: angle, heading_deg: heading } = estimate;
  const middle = at - (estimate.duration_s ?? 0) / 2; // Where a moving source had this angle.
  const plain = angle == null ? null : { at: middle, aoa_deg: angle, bearing_deg: heading == null ? null : heading + angle };
  return { at, time, points: pointsOf(estimate).map((point) => ({ ...point, at: middle })), plain };
}

export class Stream {
  status = null;
  estimate = null;
  estimateAt = null; // When its newest snapshot arrived, by this browser's clock.
  heardAt = 0;
  past = [];
  tracks = new Tracks();
  palette = new Palette();
  curves = null;
  wantsHistory = true;
  #curvesAt = 0;

  constructor(name) {
    this.name = name;
    this.scan = new Scan(name, (time) => this.localTime(time));
  }

  // This browser's time for one of the stream's. The sender's clock need not agree with ours.
  // It may also step, so date each thing once, when it comes.
  localTime(time) {
    return this.estimateAt + (Date.parse(time) - Date.parse(this.estimate.time)) / 1000;
  }

  // Every source of the last minute.
  get points() {
    return this.status.settings.scan ? this.scan.points : this.past.flatMap(({ points }) => points);
  }

  take(estimate) {
    const fresh = estimate.time !== this.estimate?.time || estimate.end_index !== this.estimate?.end_index;
    this.estimate = estimate;
    this.heardAt = now();
    this.estimateAt = estimate.age_s == null ? null : now() - estimate.age_s;
    if (fresh && this.estimateAt > (this.past.at(-1)?.at ?? 0) + CLOSEST_S) {
      this.past.push(sample(estimate, this.estimateAt));
    }
    while (this.past[0]?.at < now() - PAST_S) this.past.shift();
  }

  // Fetch what only a visible card needs. The page works without any of it.
  fetchDetail(hasHistory) {
    if (this.estimate.time) this.tracks.fetch(this);
    if (this.status.settings.scan) return this.scan.fetch();
    if (hasHistory && this.wantsHistory && this.estimate.time) this.#fetchHistory().catch(() => {});
    const current = this.curves?.spectrum.time === this.estimate.time;
    if (!current && this.estimate.fit != null && now() - this.#curvesAt > CURVES_EVERY_S) this.#fetchCurves();
  }

  async #fetchCurves() {
    this.#curvesAt = Infinity;
    try {
      const [spectrum, omega] = await Promise.all(["spectrum", "omega"].map((part) => get(streamPath(this.name, part))));
      this.curves = { spectrum, omega, estimate: this.estimate }; // Its heading is the spectrum's.
    } catch {
      this.curves = null;
    }
    this.#curvesAt = now();
  }

  async #fetchHistory() {
    this.wantsHistory = false;
    const newest = Date.parse(this.estimate.time) / 1000, newestAt = this.estimateAt;
    const query = new URLSearchParams({ since: new Date((newest - PAST_S) * 1000).toISOString() });
    const samples = [];
    for (let pages = 0; pages < HISTORY_PAGES; pages++) {
      const { estimates, next } = await get(`${streamPath(this.name, "history")}?${query}`);
      for (const estimate of estimates) {
        const at = Date.parse(estimate.time) / 1000 - newest + newestAt;
        if (at <= newestAt && at > (samples.at(-1)?.at ?? 0) + CLOSEST_S) samples.push(sample(estimate, at));
      }
      if (!next || !estimates.length) break;
      query.set("cursor", next);
    }
    if (!samples.length) return;
    // Each answer dates an estimate a little differently, so only its own time tells that it is here already.
    const stored = new Set(samples.map(({ time }) => time)), others = this.past.filter(({ time }) => !stored.has(time));
    const before = others.filter(({ at }) => at < samples[0].at);
    this.past = [...before, ...samples, ...others.filter(({ at }) => at > samples.at(-1).at)];
  }
}

// A stream's tracks. The service gives only each one's present state, so their past is gathered here.

import { reach } from "./angles.js";
import { get } from "./api.js";
import { PAST_S, now } from "./clock.js";

const EVERY_S = 0.25;
const COASTING_S = 0.2; // Past an interval. After a longer silence, a track's angle is a guess, and is not drawn.

// What the trace needs of an estimate's or a transmission's sources.
export const pointsOf = ({ sources }) => sources.map(({ aoa_deg, bearing_deg, track, ci95_deg, ci95_total_deg }) => (
  { aoa_deg, bearing_deg, track, noise: reach(aoa_deg, ci95_deg), total: reach(aoa_deg, ci95_total_deg) }));

// From each id to { latest, points, listedAt }.
export class Tracks extends Map {
  #askedAt = 0;

  async fetch(stream) {
    const askedAt = now();
    if (askedAt - this.#askedAt < EVERY_S) return;
    this.#askedAt = Infinity;
    const answer = await get(`v1/tracks?${new URLSearchParams({ stream: stream.name })}`).catch(() => []);
    this.#askedAt = askedAt;
    for (const latest of answer) {
      const known = this.get(latest.id), points = known?.points ?? [];
      const heardAt = stream.localTime(latest.last_heard), at = stream.estimateAt;
      if (latest.active && at - heardAt < stream.status.settings.interval + COASTING_S && latest.last_heard !== known?.latest.last_heard) {
        points.push({ at, aoa_deg: latest.aoa_deg, bearing_deg: latest.bearing_deg });
      }
      this.set(latest.id, { latest, points, listedAt: askedAt });
    }
    for (const [id, { points, listedAt }] of this) {
      while (points[0]?.at < now() - PAST_S) points.shift();
      if (listedAt < now() - PAST_S) this.delete(id);
    }
  }
}

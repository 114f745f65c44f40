// Keeps the streams up to date. Events bring estimates at once. A poll brings the rest, and is the heartbeat:
// events alone cannot tell a quiet service from a dead one.

import { Refused, get, hasToken, readEvents, setToken } from "./api.js";
import { now } from "./clock.js";
import { Stream } from "./stream.js";

const POLL_MS = 1000;
const TRUSTED_S = 4.5;

export class Link {
  streams = new Map();
  health = null;
  answeredAt = null;
  tokenWasWrong = false;
  #state = "connecting";
  #events = null;

  // connecting, live, disconnected or locked.
  get state() {
    // A hidden tab's timers are slowed, so there a late poll means nothing.
    const overdue = !document.hidden && now() - this.answeredAt > TRUSTED_S;
    return this.#state === "live" && overdue ? "disconnected" : this.#state;
  }

  async run() {
    await this.#poll();
    if (this.#state !== "locked") setTimeout(() => this.run(), POLL_MS);
  }

  unlock(token) {
    if (this.#state !== "locked") return;
    setToken(token);
    this.#state = "connecting";
    this.run();
  }

  async #poll() {
    const askedAt = now();
    try {
      // Without the right token the health is only a status, which spares the console some refusals.
      const health = await get("health", 503);
      if (!("ready" in health)) throw new Refused();
      const [statuses, estimates] = await Promise.all([get("v1/streams"), get("v1/aoa")]);
      this.#takeRoster(statuses, estimates, askedAt);
      if (now() - this.answeredAt > TRUSTED_S) this.#wantHistory(); // We slept, or our clock jumped.
      [this.health, this.answeredAt, this.#state] = [health, now(), "live"];
      // A browser allows a host few connections, so a hidden tab gives up its own.
      if (document.hidden) this.#stopEvents();
      else this.#startEvents();
    } catch (error) {
      this.#stopEvents();
      this.#state = error instanceof Refused ? "locked" : "disconnected";
      if (this.#state === "locked") {
        this.tokenWasWrong = hasToken();
        setToken(null);
        this.streams.clear();
        this.health = null;
      }
    }
  }

  #takeRoster(statuses, estimates, askedAt) {
    const streams = new Map();
    for (const status of statuses) {
      const estimate = estimates.find(({ stream }) => stream === status.name);
      if (!estimate) continue;
      const stream = this.streams.get(status.name) ?? new Stream(status.name);
      stream.status = status;
      if (stream.heardAt < askedAt) stream.take(estimate); // Otherwise an event has overtaken the poll.
      streams.set(status.name, stream);
    }
    this.streams = streams;
  }

  #startEvents() {
    if (this.#events) return;
    const events = (this.#events = new AbortController());
    readEvents(events.signal, (data) => {
      const stream = this.streams.get(data.stream);
      if (data.kind === "transmission") stream?.scan.hear(data);
      else stream?.take(data);
    })
      .catch(() => {}) // The next poll tries again.
      .finally(() => {
        events.abort();
        if (this.#events === events) this.#events = null;
      });
  }

  #stopEvents() {
    this.#events?.abort();
    this.#wantHistory();
  }

  #wantHistory() {
    for (const stream of this.streams.values()) stream.wantsHistory = true;
  }
}

// Colours and short names for tracks and fixes.

import { PAST_S, now } from "./clock.js";

const COLOURS = Array.from({ length: 7 }, (_, index) => `var(--track${index})`); // In page.css.

const MOST_NUMBERED = 5000;

// An id has fifteen digits, so the page numbers them from 1 as it meets them.
function numberer() {
  const given = new Map();
  let last = 0;
  return (id) => {
    if (!given.has(id)) given.set(id, ++last);
    if (given.size > MOST_NUMBERED) given.delete(given.keys().next().value);
    return given.get(id);
  };
}

export const [trackNumber, fixNumber] = [numberer(), numberer()];

export class Palette {
  #given = new Map();

  // A new id takes the colour that it `wants`, or else the least used, and keeps it. Without an id it is grey.
  colourOf(id, wants) {
    if (id == null) return "var(--soft)";
    const colour = this.#given.get(id)?.colour ?? this.#choose(wants);
    this.#given.set(id, { colour, at: now() });
    return colour;
  }

  #choose(wants) {
    for (const [id, { at }] of this.#given) if (at < now() - PAST_S) this.#given.delete(id);
    const uses = (colour) => [...this.#given.values()].filter((each) => each.colour === colour).length;
    return wants ?? COLOURS.toSorted((a, b) => uses(a) - uses(b))[0];
  }
}

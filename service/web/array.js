// The array's shape and size in a stream's settings, and whether that size suits the frequency.

import { setText } from "./dom.js";
import { hertz, short } from "./words.js";

// Wavelengths between neighbours. Farther apart, two directions can look alike. Nearer, antennas couple strongly.
const NEAREST = 0.2, FARTHEST = 0.5;
const FASTEST_SOUND = 20000;
const SIZES = { ula: "spacing", uca: "radius" };
const METRES = { "": 1, m: 1, cm: 0.01, mm: 0.001 };

const length = (metres) => (metres < 1 ? `${short(100 * metres)} cm` : `${short(metres)} m`);

function metresIn(text) {
  const [, number, unit] = /^\s*([\d.]+)\s*([cm]?m?)\s*$/i.exec(text) ?? [];
  return number * METRES[unit?.toLowerCase()];
}

function advice(kind, size, sensors, speed, frequency) {
  if (!(size > 0) || !sensors) return "";
  const gap = kind === "uca" ? 2 * size * Math.sin(Math.PI / sensors) : size, waves = (gap * frequency) / speed;
  const suited = (share) => hertz(Number(((share * speed) / gap).toPrecision(3)));
  if (speed < FASTEST_SOUND) return `This size suits sound up to ${suited(FARTHEST)}.`;
  if (!frequency) return `This size suits ${suited(NEAREST)} to ${suited(FARTHEST)}.`;
  const found = `Neighbours are ${waves.toFixed(2)} wavelengths apart at ${hertz(frequency)}`;
  const better = `Use a ${SIZES[kind]} of ${length((size * NEAREST) / waves)} to ${length((size * FARTHEST) / waves)}.`;
  if (waves > FARTHEST + 0.005) return `Too large. ${found}, so two directions may look alike. ${better}`;
  return waves < NEAREST - 0.005 ? `Too small. ${found}, so bearings will be rough. ${better}` : `This size suits the frequency. ${found}.`;
}

export class ArrayFields {
  isEdited = false;
  #status = null;
  #shape;
  #size;
  #advice;

  constructor(node) {
    [this.#shape, this.#size, this.#advice] = ["select", "input", "p"].map((tag) => node.querySelector(tag));
    node.addEventListener("input", () => {
      this.isEdited = true;
      this.#advise();
    });
  }

  show(status) {
    const { settings } = (this.#status = status), name = SIZES[settings.array];
    if (!this.isEdited) {
      const metres = settings[`${name}_m`] ?? (settings[name] * settings.speed) / this.#frequency;
      const text = metres > 0 && metres < Infinity ? length(metres) : "";
      if (this.#shape.value !== settings.array) this.#shape.value = settings.array;
      if (this.#size.value !== text) this.#size.value = text;
      this.#size.placeholder = settings[name] ? `${settings[name]} wavelengths` : "as in 20 cm";
    }
    this.#advise();
  }

  // A bare number is in metres. The service reads the units, and explains what it refuses.
  changes() {
    const array = this.#shape.value, size = this.#size.value.trim();
    if (!this.isEdited) return {};
    return SIZES[array] && size ? { [`${SIZES[array]}_m`]: size } : { array };
  }

  get #frequency() {
    const { settings, frequency_hz: stated } = this.#status, tuned = stated ?? settings.frequency_hz;
    return tuned ? tuned + settings.offset_hz : 0;
  }

  #advise() {
    const kind = this.#shape.value, { sensors, settings } = this.#status;
    this.#size.parentNode.hidden = !SIZES[kind];
    setText(this.#size.previousElementSibling, kind === "uca" ? "Radius" : "Spacing");
    setText(this.#advice, SIZES[kind] ? advice(kind, metresIn(this.#size.value), sensors, settings.speed, this.#frequency) : "");
  }
}

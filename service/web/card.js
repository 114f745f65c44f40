// One stream on the page: its card, and its chip in the overview. Only a card on screen is drawn.

import { frameOf } from "./angles.js";
import { drawDial } from "./dial.js";
import { fromTemplate, setText, setTexts } from "./dom.js";
import { drawOmega } from "./omega.js";
import { drawSpectrum } from "./spectrum.js";
import { now } from "./stream.js";
import { drawTrace } from "./trace.js";
import * as words from "./words.js";

const TRACE_STEPS_PER_S = 4;

export class Card {
  node = fromTemplate("card");
  chip = fromTemplate("chip");
  #visible = false;
  #drawn = new Map();
  #observer = new IntersectionObserver((entries) => (this.#visible = entries.at(-1).isIntersecting));

  constructor(name) {
    this.node.dataset.stream = this.chip.title = name;
    setText(this.#part("h2"), name);
    setText(this.chip.firstChild, name);
    this.chip.addEventListener("click", () => this.node.scrollIntoView());
    this.#observer.observe(this.node);
  }

  remove() {
    this.#observer.disconnect();
    this.node.remove();
    this.chip.remove();
  }

  show(stream, connected) {
    const { estimate, status, curves } = stream;
    const frame = frameOf(status.settings);
    const state = connected ? estimate.state : "disconnected";
    const angle = estimate.aoa_deg == null ? "—" : frame.text(estimate.aoa_deg, 1);
    const old = state === "stale" || !connected;
    this.#whenChanged(".pill", [state], (pill) => {
      this.node.dataset.state = this.chip.dataset.state = state;
      this.node.classList.toggle("old", old);
      this.#part(".alarm").hidden = !old;
      setText(pill, words.STATES[state]);
    });
    setText(this.chip.lastChild, state === "ok" ? angle : words.STATES[state]);

    // A card off screen is filled once, so that it has its height.
    if (!this.#visible && this.#drawn.has(".dial")) return;
    if (this.#visible && connected) stream.fetchDetail();
    const age = stream.estimateAt == null ? null : words.duration(now() - stream.estimateAt);
    setText(this.#part(".age"), age ? `${age} old` : "");
    setText(this.#part(".alarm"), old ? words.alarm(estimate, connected, age) : "");
    this.#whenChanged(".dial", [estimate, status, old], (svg) => {
      drawDial(svg, estimate, frame);
      setText(this.#part(".angle"), angle);
      setText(this.#part(".reference"), words.reference(estimate, frame));
      setText(this.#part(".setup"), words.setup(status, estimate));
      setText(this.#part("footer"), words.traffic(status, !old));
      setTexts(this.#part("dl"), ["dt", "dd"], words.figures(estimate, frame).flat());
      setTexts(this.#part(".notes"), ["li"], words.streamNotes(status, estimate));
    });
    if (!this.#visible) return;
    this.#whenChanged(".trace", [Math.floor(now() * TRACE_STEPS_PER_S)], (svg) => drawTrace(svg, stream, frame));
    this.#whenChanged(".spectrum", [curves, status, innerWidth], (svg) => drawSpectrum(svg, curves?.spectrum, estimate, frame));
    this.#whenChanged(".omega", [curves, innerWidth], (svg) => drawOmega(svg, curves?.omega));
  }

  #part(selector) {
    return this.node.querySelector(selector);
  }

  #whenChanged(selector, inputs, draw) {
    if (this.#drawn.get(selector)?.every((input, index) => input === inputs[index])) return;
    this.#drawn.set(selector, inputs);
    draw(this.#part(selector));
  }
}

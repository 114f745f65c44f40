// One stream on the page: its card, and its chip in the overview. Only a card on screen is drawn.

import { frameOf } from "./angles.js";
import { change, streamPath } from "./api.js";
import { axisName, drawPower, drawWaterfall, pointedAt } from "./band.js";
import { now } from "./clock.js";
import { drawCompass, drawDial } from "./dial.js";
import { fromTemplate, setText, setTexts } from "./dom.js";
import { drawOmega } from "./omega.js";
import { SettingsForm } from "./settings.js";
import { drawSpectrum } from "./spectrum.js";
import { channelOn, follow, listTalkers, talkers } from "./talkers.js";
import { drawTrace } from "./trace.js";
import * as words from "./words.js";

const TRACE_STEPS_PER_S = 4;

export class Card {
  node = fromTemplate("card");
  chip = fromTemplate("chip");
  #stream = null;
  #form;
  #channels = []; // The statuses of the streams that share its input.
  #visible = false;
  #drawn = new Map();
  #observer = new IntersectionObserver((entries) => (this.#visible = entries.at(-1).isIntersecting));

  // `reveal` is given the name of a stream to go to.
  constructor(name, reveal) {
    this.node.dataset.stream = this.chip.title = name;
    setText(this.#part("h2"), name);
    setText(this.chip.firstChild, name);
    this.chip.addEventListener("click", () => this.node.scrollIntoView());
    this.#observer.observe(this.node);
    this.#form = new SettingsForm(this.#part("form"), name, (status) => (this.#stream.status = status));
    this.#part(".remove").ariaLabel = `Remove ${name}`;
    this.#part("summary").ariaLabel = `Settings of ${name}`;
    this.#part("form button").ariaLabel = `Apply to ${name}`;
    this.#onClick(".remove", async () => {
      await change("DELETE", streamPath(name));
      reveal(this.#stream.status.settings.from_stream);
    });
    this.#onClick(".view", async (event) => {
      const { talker } = event.target.matches("canvas") ? pointedAt(event.target, event, this.#stream.scan) : event.target;
      if (talker) reveal(channelOn(talker, this.#channels) ?? (await follow(name, talker)).name);
    });
    for (const kind of ["pointermove", "pointerout"]) this.#part(".view").addEventListener(kind, (event) => this.#readOut(event));
  }

  remove() {
    this.#observer.disconnect();
    this.node.remove();
    this.chip.remove();
  }

  show(stream, link) {
    const { estimate, status, curves } = (this.#stream = stream);
    const connected = link.state === "live", scans = status.settings.scan;
    const frame = frameOf(status.settings, estimate);
    const state = connected ? estimate.state : "disconnected";
    const angle = estimate.aoa_deg == null ? "—" : frame.text(estimate.aoa_deg, 1);
    const old = state === "stale" || !connected;
    this.#whenChanged(".pill", [state], (pill) => {
      this.node.dataset.state = this.chip.dataset.state = state;
      this.node.classList.toggle("old", old);
      this.#part(".alarm").hidden = !old;
      setText(pill, words.STATES[state]);
    });
    setText(this.chip.lastChild, state === "ok" ? (scans ? "Scanning" : angle) : words.STATES[state]);

    // A card off screen is filled once, so that it has its height.
    if (!this.#visible && this.#drawn.has("footer")) return;
    if (this.#visible && connected) stream.fetchDetail(link.health.history);
    const age = stream.estimateAt == null ? null : words.duration(now() - stream.estimateAt);
    setText(this.#part(".age"), age ? `${age} old` : "");
    setText(this.#part(".alarm"), old ? words.alarm(estimate, connected, age) : "");
    this.#whenChanged("form", [status], () => {
      this.#form.show(status, link.health?.inputs?.some((input) => input.is_kraken));
      this.#part(".remove").hidden = !status.settings.from_stream;
      if (this.#part(".instruments")?.classList.contains("scan") === scans) return;
      this.#part(".view").replaceChildren(fromTemplate(scans ? "scan" : "channel"));
      for (const selector of this.#drawn.keys()) if (selector !== ".pill") this.#drawn.delete(selector);
    });
    this.#whenChanged("footer", [estimate, status, old], (footer) => {
      setText(footer, words.traffic(status, !old));
      setText(this.#part(".setup"), words.setup(status, estimate));
      setTexts(this.#part(":scope > .notes"), ["li"], words.streamNotes(status, estimate));
    });
    if (this.#visible) {
      this.#whenChanged(".trace", [Math.floor(now() * TRACE_STEPS_PER_S)], (svg) => drawTrace(svg, stream, frame));
    }
    if (scans) return this.#showScan(stream, frame, link);
    this.#whenChanged(".dial", [estimate, status], (svg) => {
      drawDial(svg, estimate, frame, stream.palette);
      setText(this.#part(".angle"), angle);
      setText(this.#part(".reference"), words.reference(estimate, frame));
      setTexts(this.#part("dl"), ["dt", "dd"], words.figures(estimate, frame, stream.tracks.get(estimate.track)?.latest).flat());
    });
    if (!this.#visible) return;
    this.#whenChanged(".spectrum", [curves, status, innerWidth], (svg) => {
      const then = curves?.estimate ?? estimate;
      drawSpectrum(svg, curves?.spectrum, then, frameOf(status.settings, then), stream.palette);
    });
    this.#whenChanged(".omega", [curves, innerWidth], (svg) => drawOmega(svg, curves?.omega));
  }

  #showScan({ name, scan, status }, frame, link) {
    this.#whenChanged(".dial", [scan.version, status, frame.heading, innerWidth], (svg) => {
      const rows = talkers(scan.transmissions, frame), feed = status.settings.from_stream ?? name;
      this.#channels = [...link.streams.values()].map((each) => each.status).filter(({ settings }) => settings.from_stream === feed);
      drawCompass(svg, rows, frame);
      drawPower(this.#part(".levels"), scan, frame);
      drawWaterfall(this.#part(".fall svg"), this.#part("canvas"), scan, frame);
      listTalkers(this.#part("tbody"), rows, scan.band?.time_s, frame, this.#channels);
      setTexts(this.#part(".talkers + .notes"), ["li"], words.doubts(rows));
      setText(this.#part(".count"), scan.band ? words.onAir(rows) : "Listening");
      setText(this.#part(".reference"), frame.compass ? "compass bearings" : "clockwise from boresight");
      setText(this.#part(".unit"), axisName(scan.band));
    });
  }

  #readOut(event) {
    if (!event.target.matches("canvas")) return;
    if (event.type === "pointerout") return setText(this.#part(".readout"), "");
    const { scan, status, estimate } = this.#stream, frame = frameOf(status.settings, estimate);
    const { offset, hzAPx, talker } = pointedAt(event.target, event, scan);
    const frequency = words.tuned((scan.band.frequency_hz ?? 0) + (talker?.offset_hz ?? offset), talker?.bandwidth_hz ?? 10 * hzAPx);
    setText(this.#part(".readout"), talker ? `${frequency}, ${frame.text(frame.angleOf(talker), 1)}` : frequency);
    event.target.classList.toggle("on-signal", Boolean(talker));
  }

  // Act on a click in this part, and show the service's refusal. To disable a button would drop its focus.
  #onClick(selector, act) {
    this.#part(selector).addEventListener("click", async (event) => {
      const { target } = event, refusal = this.#part("p.refusal");
      if (!target.matches("button, canvas") || target.ariaBusy) return;
      setText(refusal, "");
      target.ariaBusy = true;
      await act(event).catch((error) => {
        setText(refusal, error.message);
        refusal.scrollIntoView({ block: "nearest" });
      });
      target.ariaBusy = null;
    });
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

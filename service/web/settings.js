// A stream's settings form. Values go as typed, since the service reads units and explains what it refuses.

import { change, streamPath } from "./api.js";
import { setText } from "./dom.js";

const WHEN_EMPTY = { offset_hz: 0, sources: 1 };

export class SettingsForm {
  #form;
  #fields;
  #edited = new Set();

  constructor(form, name, onChanged) {
    this.#form = form;
    this.#fields = [...form.querySelectorAll("input")];
    form.addEventListener("input", ({ target }) => {
      this.#edited.add(target);
      if (target.name === "scan" && target.checked) this.#clearChannel();
      if (target.name === "bandwidth_hz" && target.value && form.elements.scan.checked) form.elements.scan.click();
      this.#say("");
    });
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      const value = (field) => (field.type === "checkbox" ? field.checked : field.value.trim() || (WHEN_EMPTY[field.name] ?? null));
      try {
        const status = await change("PATCH", streamPath(name), Object.fromEntries([...this.#edited].map((field) => [field.name, value(field)])));
        this.#edited.clear();
        onChanged(status);
        this.#say("Applied.");
      } catch (error) {
        this.#say(error.message, true);
      }
    });
  }

  // What is being typed is left alone.
  show({ settings }, hasKraken) {
    this.#form.elements.gain_db.parentNode.hidden = !hasKraken;
    for (const field of this.#fields.filter((each) => !this.#edited.has(each))) {
      const value = settings[field.name];
      if (field.type === "checkbox") field.checked = value;
      else if (field.value !== String(value ?? "")) field.value = value ?? "";
    }
  }

  #clearChannel() {
    for (const field of [this.#form.elements.offset_hz, this.#form.elements.bandwidth_hz]) {
      field.value = "";
      this.#edited.add(field);
    }
  }

  #say(text, isRefusal = false) {
    const output = this.#form.querySelector("output");
    output.classList.toggle("refusal", isRefusal);
    setText(output, text);
  }
}

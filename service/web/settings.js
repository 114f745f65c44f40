// A stream's settings form. Values go as typed, since the service reads units and explains what it refuses.

import { change, streamPath } from "./api.js";
import { ArrayFields } from "./array.js";
import { setText } from "./dom.js";

const WHEN_EMPTY = { offset_hz: 0, sources: 1, track_timeout: 10, max_tracks: 64 };
// A stream takes its input in one of these ways, so to choose one is to drop the others.
const RIVALS = [["scan"], ["offset_hz", "bandwidth_hz"], ["band_hz"]];

const valueOf = (field) => (field.type === "checkbox" ? field.checked : field.value.trim() || (WHEN_EMPTY[field.name] ?? null));

export class SettingsForm {
  #form;
  #fields;
  #array;
  #edited = new Set();

  constructor(form, name, onChanged) {
    this.#form = form;
    this.#fields = [...form.querySelectorAll(":scope > * > input, :scope > div input")];
    this.#array = new ArrayFields(form.querySelector("fieldset"));
    form.addEventListener("input", ({ target }) => {
      if (this.#fields.includes(target)) this.#edited.add(target);
      if (valueOf(target) && RIVALS.flat().includes(target.name)) this.#clearRivals(target.name);
      this.#say("");
    });
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      try {
        const changes = Object.fromEntries([...this.#edited].map((field) => [field.name, valueOf(field)]));
        const status = await change("PATCH", streamPath(name), { ...changes, ...this.#array.changes() });
        this.#edited.clear();
        this.#array.isEdited = false;
        onChanged(status);
        this.#say("Applied.");
      } catch (error) {
        this.#say(error.message, true);
      }
    });
  }

  // What is being typed is left alone.
  show(status, hasKraken) {
    const { settings } = status;
    this.#array.show(status);
    this.#form.elements.gain_db.parentNode.hidden = !hasKraken;
    for (const field of this.#fields.filter((each) => !this.#edited.has(each))) {
      const value = settings[field.name];
      if (field.type === "checkbox") field.checked = value;
      else if (field.value !== String(value ?? "")) field.value = value ?? "";
    }
  }

  #clearRivals(chosen) {
    for (const name of RIVALS.filter((names) => !names.includes(chosen)).flat()) {
      const field = Object.assign(this.#form.elements[name], { value: "", checked: false });
      this.#edited.add(field);
    }
  }

  #say(text, isRefusal = false) {
    const output = this.#form.querySelector("output");
    output.classList.toggle("refusal", isRefusal);
    setText(output, text);
  }
}

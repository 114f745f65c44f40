// The plan view: the whole map, one fix close up, and the list of fixes. It shows once some station has a position.

import { download, get } from "./api.js";
import { now } from "./clock.js";
import { fromTemplate, painted, setText, setTexts } from "./dom.js";
import { drawMap, outline, positionOf } from "./map.js";
import { Palette, fixNumber } from "./palette.js";
import { fixLines } from "./plan_words.js";
import { drawStreets } from "./streets.js";
import { Viewer } from "./view.js";

const EVERY_S = 0.5, WHEN_EMPTY_S = 2;
const HEAT_EVERY_S = 2;
const LEAST_SPAN_M = 200;
const NO_PLAN = { stations: [], bearings: [], fixes: [] };

export class Plan {
  #node;
  #plan = NO_PLAN;
  #askedAt = 0;
  #failed = false;
  #picked = null;
  #heat = { map: null, of: null, at: -Infinity };
  #palette = new Palette();
  #drawn = [];
  #viewers;
  #streets; // Null if there is no street map, once the service has said so.

  constructor(node) {
    this.#node = node;
    this.#viewers = new Map([...node.querySelectorAll(".map")].map((svg) => [svg, new Viewer(svg)]));
    const viewer = this.#viewers.get(this.#part(".whole"));
    viewer.listen(() => {
      this.#part(".fit").ariaPressed = !viewer.isHeld;
      this.#draw(this.#plan);
    });
    this.#part(".in").addEventListener("click", () => viewer.move(0, 0, 2));
    this.#part(".out").addEventListener("click", () => viewer.move(0, 0, 0.5));
    this.#part(".fit").addEventListener("click", () => viewer.release());
    this.#part(".fixes").addEventListener("click", ({ target }) => (this.#picked = target.closest(".fixes > li")?.fix ?? this.#picked));
    // A plain link cannot send the token.
    for (const link of node.querySelectorAll("a")) {
      link.addEventListener("click", (event) => {
        event.preventDefault();
        setText(this.#part(".refusal"), "");
        download(link.getAttribute("href"), link.download).catch((error) => setText(this.#part(".refusal"), `The fixes were not saved: ${error.message}`));
      });
    }
  }

  get chosen() {
    return this.#chosen(this.#plan.fixes);
  }

  show(state) {
    if (state === "locked") this.#plan = NO_PLAN;
    if (state === "live" && now() - this.#askedAt > (this.#node.hidden ? WHEN_EMPTY_S : EVERY_S)) this.#fetch();
    const old = state !== "live" || this.#failed, inputs = [this.#plan, this.#picked, old, innerWidth];
    if (inputs.every((input, index) => input === this.#drawn[index])) return;
    this.#drawn = inputs;
    this.#node.classList.toggle("old", old);
    this.#part(".alarm").hidden = !old;
    this.#draw(this.#plan);
  }

  async #fetch() {
    this.#askedAt = Infinity;
    const plan = await get("v1/plan").catch(() => null);
    if (plan && this.#streets === undefined) this.#streets = await get("v1/map").catch(() => undefined);
    if (plan) plan.heat = await this.#heatOf(this.#chosen(plan.fixes));
    [this.#plan, this.#failed, this.#askedAt] = [plan ?? this.#plan, !plan, now()];
  }

  // The service works a heat map out when it is asked, so it is asked only when there is news.
  async #heatOf(fix) {
    if (!fix) return null;
    const of = JSON.stringify([fix.id, fix.bearings_used, fix.ellipse95]), { map, at } = this.#heat;
    if (of !== this.#heat.of && (map?.fix !== fix.id || now() - at > HEAT_EVERY_S)) {
      this.#heat = { map: await get(`v1/fixes/${fix.id}/heat`).catch(() => null), of, at: now() };
    }
    return this.#heat.map;
  }

  #chosen(fixes) {
    const best = fixes.toSorted((a, b) => Boolean(b.ellipse95) - Boolean(a.ellipse95) || b.bearings_used - a.bearings_used)[0];
    return fixes.find(({ id }) => id === this.#picked) ?? best;
  }

  #draw(plan) {
    const { stations, bearings, fixes, limits_reached: limits } = plan;
    const visited = [...stations.flatMap((station) => [positionOf(station), ...station.path]), ...bearings.map(positionOf)].filter(Boolean);
    this.#node.hidden = !visited.length;
    if (!visited.length) return;
    const chosen = this.#chosen(fixes), edge = chosen?.ellipse95 ? outline(chosen) : [];
    this.#list(fixes, chosen);
    setText(this.#part(".age"), limits.length ? `Older entries are making way, at the limit ${limits.join(" and ")}.` : "");
    this.#part(".close").hidden = !edge.length;
    // Only the chosen fix must be in view, or one far away would shrink the rest to a dot.
    this.#drawMap(this.#part(".whole"), [...visited.map((position) => [position]), ...edge], LEAST_SPAN_M, chosen);
    setText(this.#part(".credit"), this.#streets?.attribution ?? "");
    if (!edge.length) return;
    setText(this.#part(".close b"), `Fix ${fixNumber(chosen.id)}, close up`);
    this.#drawMap(this.#part(".close svg"), edge, chosen.ellipse95.minor_m, chosen);
  }

  #drawMap(svg, spots, leastSpanM, chosen) {
    const view = this.#viewers.get(svg).holding(spots, leastSpanM);
    if (this.#streets) drawStreets(svg.firstElementChild, view, this.#streets);
    drawMap(svg.lastElementChild, view, this.#plan, chosen?.id, this.#palette);
  }

  #list(fixes, chosen) {
    const list = this.#part(".fixes");
    this.#part(".reference").hidden = fixes.length > 0;
    while (list.children.length > fixes.length) list.lastChild.remove();
    fixes.toSorted((a, b) => a.id - b.id).forEach((fix, index) => {
      const row = painted(list.children[index] ?? list.appendChild(fromTemplate("fix")), this.#palette.colourOf(fix.id));
      row.fix = fix.id;
      row.firstChild.ariaPressed = fix === chosen;
      fixLines(fix).forEach((text, line) => setText(row.children[line], text));
      setTexts(row.lastChild, ["li"], fix.warnings);
    });
  }

  #part(selector) {
    return this.#node.querySelector(selector);
  }
}

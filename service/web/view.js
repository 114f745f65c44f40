// What part of the ground a map shows. It follows the plan until the user pans or zooms it.

import { centreOf, groundAbout } from "./ground.js";

const MARGIN_PX = 38;
const ROOM = 1.15; // A new view leaves room to grow, so that it holds still for a while.
const EMPTIEST = 0.68; // A view that is filled less than this closes in.
const PX_A_METRE = [1e-5, 200];
const WHEEL_PX_TO_DOUBLE = 300;
const KEYS = { ArrowLeft: [60, 0, 1], ArrowRight: [-60, 0, 1], ArrowUp: [0, 60, 1], ArrowDown: [0, -60, 1], "+": [0, 0, 2], "=": [0, 0, 2], "-": [0, 0, 0.5] };

// `middle` is in metres east and north of the position `centre`. `at` takes the arguments of a `ground`.
function viewOf(size, centre, middle, pxPerM) {
  const ground = groundAbout(centre);
  const at = (...spot) => ground(...spot).map((m, axis) => size[axis] / 2 + (axis ? -1 : 1) * pxPerM * (m - middle[axis]));
  return { size, centre, middle, pxPerM, at };
}

export class Viewer {
  isHeld = false; // By the user.
  #svg;
  #view = null;
  #onMove = () => {};

  constructor(svg) {
    this.#svg = svg;
  }

  // Return a view that holds the `spots`: the last one, if it still suits or is held.
  holding(spots, leastSpanM) {
    const size = [this.#svg.clientWidth, this.#svg.clientHeight], inner = size.map((px) => Math.max(px - 2 * MARGIN_PX, 1)), last = this.#view;
    if (this.isHeld) return (this.#view = viewOf(size, last.centre, last.middle, last.pxPerM));
    const centre = centreOf(spots.map(([position]) => position)), ground = groundAbout(centre), flat = spots.map((spot) => ground(...spot));
    const ends = [0, 1].map((axis) => [Math.min, Math.max].map((most) => flat.reduce((end, each) => most(end, each[axis]), flat[0][axis])));
    const pxPerM = Math.min(...ends.map(([low, high], axis) => inner[axis] / Math.max(high - low, leastSpanM)));
    const isShown = (spot) => last.at(...spot).every((px, axis) => Math.abs(px - size[axis] / 2) <= inner[axis] / 2);
    if (String(last?.size) === String(size) && last.pxPerM > EMPTIEST * pxPerM && last.pxPerM <= pxPerM && spots.every(isShown)) return last;
    return (this.#view = viewOf(size, centre, ends.map(([low, high]) => (low + high) / 2), pxPerM / ROOM));
  }

  // Zoom about a point of the screen, and then shift by so many pixels.
  move(right, down, factor, about = this.#view.size.map((px) => px / 2)) {
    const { size, centre, middle, pxPerM } = this.#view, scale = Math.min(Math.max(pxPerM * factor, PX_A_METRE[0]), PX_A_METRE[1]);
    const shifted = [right, down].map((shift, axis) => (axis ? -1 : 1) * ((about[axis] - size[axis] / 2) * (1 / pxPerM - 1 / scale) - shift / scale));
    [this.#view, this.isHeld] = [viewOf(size, centre, middle.map((m, axis) => m + shifted[axis]), scale), true];
    this.#onMove();
  }

  release() {
    [this.#view, this.isHeld] = [null, false];
    this.#onMove();
  }

  // One finger or the mouse drags it. Two fingers, the wheel and the keys zoom it too.
  listen(onMove) {
    const svg = this.#svg, fingers = new Map();
    const spot = ({ clientX, clientY }) => [clientX - svg.getBoundingClientRect().left, clientY - svg.getBoundingClientRect().top];
    const grip = () => {
      const [one, other = one] = fingers.values();
      return [one.map((px, axis) => (px + other[axis]) / 2), Math.hypot(one[0] - other[0], one[1] - other[1]) || 1];
    };
    this.#onMove = onMove;
    svg.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      svg.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, spot(event));
    });
    svg.addEventListener("pointermove", (event) => {
      if (!fingers.has(event.pointerId)) return;
      const [from, before] = grip();
      fingers.set(event.pointerId, spot(event));
      const [to, after] = grip();
      this.move(to[0] - from[0], to[1] - from[1], after / before, from);
    });
    for (const kind of ["pointerup", "pointercancel"]) svg.addEventListener(kind, ({ pointerId }) => fingers.delete(pointerId));
    svg.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.move(0, 0, 2 ** ((-event.deltaY * (event.deltaMode ? 30 : 1)) / WHEEL_PX_TO_DOUBLE), spot(event));
    }, { passive: false });
    svg.addEventListener("keydown", (event) => {
      if (!KEYS[event.key] || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.move(...KEYS[event.key]);
    });
  }
}

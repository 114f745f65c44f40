// A scan's power spectrum and its waterfall, on one frequency axis. Colour is bearing, and grey is all else.

import { Chart, decibelTicks, multiples, pastTicks } from "./chart.js";
import { PAST_S } from "./clock.js";
import { painted, path, shape, through } from "./dom.js";

const WHITE_DB = 30; // Above the noise.
const NOISE_GREY = 34;
const LEAST_MARK_PX = 3; // Or a short or narrow transmission could not be seen.
const FINGER_PX = 12;
const images = new WeakMap();

function edges({ first_offset_hz: first, step_hz: step, power_db: levels }) {
  return [first - step / 2, first + (levels.length - 0.5) * step];
}

const unitOf = (band) => {
  const top = Math.abs((band.frequency_hz ?? 0) + edges(band)[1]);
  return top >= 1e6 ? [1e6, "MHz"] : top >= 2e3 ? [1e3, "kHz"] : [1, "Hz"];
};

export const axisName = (band) => (band ? `${unitOf(band)[1]}${band.frequency_hz == null ? " from the centre" : ""}` : "");

function frequencyTicks(band, chart) {
  const range = edges(band), centre = band.frequency_hz ?? 0, [unit] = unitOf(band);
  const least = (range[1] - range[0]) / Math.max(chart.width / 64, 2), power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= least);
  const digits = Math.max(Math.ceil(-Math.log10(step / unit) - 1e-9), 0);
  return multiples(range, step, centre).map((offset) => [offset, ((centre + offset) / unit).toFixed(digits).replace("-", "−")]);
}

function across(chart, { offset_hz: offset, bandwidth_hz: bandwidth }) {
  const width = Math.max(chart.x(bandwidth) - chart.x(0), LEAST_MARK_PX);
  return [chart.x(offset) - width / 2, width];
}

// The offset under a pointer on the waterfall, and the transmission that is nearest to it, if any is in reach.
export function pointedAt(canvas, { clientX, clientY }, { band, transmissions }) {
  const box = canvas.getBoundingClientRect(), [low, high] = edges(band), hzAPx = (high - low) / box.width;
  const offset = low + (clientX - box.left) * hzAPx, time = band.time_s - ((clientY - box.top) / box.height) * PAST_S;
  const aside = (each) => Math.max(Math.abs(each.offset_hz - offset) - each.bandwidth_hz / 2, 0) / hzAPx;
  const away = (each) => Math.hypot(aside(each), (Math.max(each.start_s - time, time - each.end_s, 0) * box.height) / PAST_S);
  return { offset, hzAPx, talker: transmissions.filter((each) => aside(each) < FINGER_PX).toSorted((a, b) => away(a) - away(b))[0] };
}

export function drawPower(svg, { band, rows, transmissions }, frame) {
  const { levels, floor } = rows.at(-1) ?? {};
  if (!Number.isFinite(floor)) return new Chart(svg).say("No spectrum yet");
  const top = Math.max(floor + 20, ...rows.map((row) => Math.max(...row.levels)));
  const range = [5 * Math.floor(floor / 5 - 0.5), 5 * Math.ceil(top / 5 + 0.2)];
  const chart = new Chart(svg, edges(band), range);
  const line = through([...levels].map((db, index) => [((index + 0.5) / levels.length) * chart.width, chart.y(Math.max(db, range[0]))]));
  const marks = transmissions.filter((each) => each.active).map((each) => {
    const [x, width] = across(chart, each);
    return painted(shape("rect", "heard", { x, width, height: chart.height }), frame.colour(frame.angleOf(each)));
  });
  const step = 10 * Math.ceil((range[1] - range[0]) / 45);
  chart.draw(frequencyTicks(band, chart), decibelTicks(range, step), [...marks, path("power", line)]);
}

function imageOf(row) {
  if (!images.has(row)) {
    const image = new ImageData(row.levels.length, 1);
    row.levels.forEach((db, index) => {
      image.data.fill(NOISE_GREY + ((255 - NOISE_GREY) * (db - row.floor)) / WHITE_DB, 4 * index, 4 * index + 3);
      image.data[4 * index + 3] = 255;
    });
    images.set(row, image);
  }
  return images.get(row);
}

export function drawWaterfall(svg, canvas, { band, rows, transmissions }, frame) {
  canvas.hidden = !band;
  if (!band) return new Chart(svg).say("No spectrum yet");
  const chart = new Chart(svg, edges(band), [-PAST_S, 0]);
  chart.draw(frequencyTicks(band, chart), pastTicks(10), []);
  const { x: left, y: top, width, height } = chart.box;
  for (const [name, px] of Object.entries({ left, top, width, height })) canvas.style[name] = `${px}px`;
  const y = (time) => Math.round(chart.y(time - band.time_s));

  // The canvas has a pixel for each column, and the browser stretches it.
  [canvas.width, canvas.height] = [rows.at(-1).levels.length, height];
  const pen = canvas.getContext("2d"), picture = pen.createImageData(canvas.width, canvas.height);
  for (const row of rows) {
    for (let line = y(row.to); line < Math.min(y(row.from), canvas.height); line++) picture.data.set(imageOf(row).data, 4 * line * canvas.width);
  }
  pen.putImageData(picture, 0, 0);
  pen.scale(canvas.width / width, 1);
  pen.globalAlpha = 0.78;
  for (const each of transmissions) {
    const [x, wide] = across(chart, each), end = Math.max(y(each.end_s), 0);
    let from = Math.max(y(each.start_s), end + LEAST_MARK_PX);
    for (const step of [...each.trail, each]) {
      const to = Math.max(y(step.end_s), end);
      pen.fillStyle = frame.colour(frame.angleOf(step));
      pen.fillRect(x, to, wide, from - to);
      from = to;
    }
  }
}

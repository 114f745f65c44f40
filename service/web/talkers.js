// The list of a scan's transmissions. One that repeats keeps one row, so that the rows hold still for a click.

import { turn, wrap } from "./angles.js";
import { change, streamPath } from "./api.js";
import { fromTemplate, painted, setText } from "./dom.js";
import * as words from "./words.js";

const SAME_DEG = 5;
const MOST_ROWS = 100;
const LONGEST_NAME = 64;

// The latest transmission from each frequency and direction, with how many there were. The lowest comes first.
export function talkers(transmissions, frame) {
  const rows = [];
  for (const each of transmissions.toSorted((a, b) => b.active - a.active || b.end_s - a.end_s)) {
    const same = !each.active && rows.find((row) => Math.abs(row.offset_hz - each.offset_hz) < Math.min(row.bandwidth_hz, each.bandwidth_hz) / 2
      && Math.abs(wrap(frame.angleOf(row) - frame.angleOf(each))) < SAME_DEG);
    if (same) same.times++;
    else if (rows.length < MOST_ROWS) rows.push({ ...each, times: 1 });
  }
  const shared = (a, b) => Math.abs(a.offset_hz - b.offset_hz) < Math.min(a.bandwidth_hz, b.bandwidth_hz) / 4;
  return rows.sort((a, b) => (shared(a, b) ? turn(frame.angleOf(a) + frame.heading) - turn(frame.angleOf(b) + frame.heading) : a.offset_hz - b.offset_hz));
}

export function follow(name, { offset_hz: offset, frequency_hz: frequency, bandwidth_hz: width }) {
  const suffix = `-${words.tuned(frequency ?? offset, width).replace(/[ +]/g, "").replace("−", "minus")}`;
  return change("POST", streamPath(name.slice(0, LONGEST_NAME - suffix.length) + suffix), {
    from_stream: name,
    scan: false,
    offset_hz: Number(offset.toFixed(width < 100 ? 2 : 0)),
    bandwidth_hz: Number(width.toPrecision(2)),
    remove_dc: Math.abs(offset) < width, // The scan did so too.
  });
}

// The name of the stream that follows it already. `channels` are the statuses of the streams on the same input.
export function channelOn(talker, channels) {
  const isOn = ({ settings }) => Math.abs(settings.offset_hz - talker.offset_hz) < Math.min(settings.bandwidth_hz, talker.bandwidth_hz) / 2;
  return channels.find(isOn)?.name;
}

// Each button is given its `talker`.
export function listTalkers(body, rows, endS, frame, channels) {
  while (body.children.length > rows.length) body.lastChild.remove();
  rows.forEach((talker, index) => {
    const row = body.children[index] ?? body.appendChild(fromTemplate("talker"));
    row.classList.toggle("ended", !talker.active);
    painted(row, frame.colour(frame.angleOf(talker)));
    words.talker(talker, endS, frame).forEach((text, column) => setText(row.cells[column], text));
    row.querySelector(".doubts").title = talker.warnings.join("\n");
    const button = Object.assign(row.querySelector("button"), { talker });
    setText(button, channelOn(talker, channels) ? "Show" : "Follow");
    button.ariaLabel = `${button.textContent} ${row.cells[1].textContent} from ${row.cells[3].textContent}`;
  });
}

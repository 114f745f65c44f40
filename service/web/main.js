// The page as a whole. It is redrawn by the clock and not by the data, so that silence shows.

import { download } from "./api.js";
import { Card } from "./card.js";
import { now } from "./clock.js";
import { setText, setTexts } from "./dom.js";
import { showHunt } from "./hunt.js";
import { Link } from "./link.js";
import { Plan } from "./plan.js";
import { duration, healthNotes } from "./words.js";

const REDRAW_MS = 100;
const HEADLINES = {
  connecting: "Connecting", locked: "Locked", disconnected: "Disconnected",
  ok: "Healthy", waiting: "Waiting", degraded: "Degraded",
};

const part = (id) => document.getElementById(id);
const link = new Link();
const plan = new Plan(part("plan"));
const cards = new Map();
let wanted = null; // A stream to scroll to, as soon as it has a card.

function showService() {
  const state = link.state === "live" ? link.health.status : link.state;
  const title = state === "ok" ? "mtdoa" : `${HEADLINES[state]} · mtdoa`;
  if (document.title !== title) document.title = title;
  if (document.body.dataset.state !== state) document.body.dataset.state = state;
  setText(part("health"), HEADLINES[state]);
  setTexts(part("reasons"), ["li"], link.health ? healthNotes(link.health) : []);
  part("keep").hidden = link.state !== "live";
  part("empty").hidden = link.state !== "live" || link.streams.size > 0;

  const silence = link.answeredAt ? ` for ${duration(now() - link.answeredAt)}` : "";
  part("outage").hidden = state !== "disconnected";
  setText(part("outage"), state === "disconnected" ? `No answer from the service${silence}. Reconnecting…` : "");

  const asking = state === "locked", wasAsking = !part("lock").hidden;
  part("lock").hidden = !asking;
  setText(part("refusal"), asking && link.tokenWasWrong ? "That token is wrong." : "");
  if (asking && !wasAsking) part("token").focus();
}

function matchCards() {
  for (const [name, card] of cards) {
    if (link.streams.has(name)) continue;
    card.remove();
    cards.delete(name);
  }
  const added = [...link.streams.keys()].filter((name) => !cards.has(name));
  for (const name of added) cards.set(name, new Card(name, (other) => (wanted = other)));
  if (added.length) {
    const ordered = [...cards.keys()].sort(new Intl.Collator("en", { numeric: true }).compare).map((name) => cards.get(name));
    // Only the new ones are put in, since an element that is moved loses the focus.
    ordered.forEach(({ node, chip }, index) => {
      if (node.isConnected) return;
      part("streams").insertBefore(node, part("streams").children[index]);
      part("overview").insertBefore(chip, part("overview").children[index]);
    });
  }
  part("overview").hidden = cards.size < 2;
}

function show() {
  showService();
  if (document.hidden) return;
  plan.show(link.state);
  showHunt(part("hunt"), link, plan.chosen);
  matchCards();
  for (const [name, card] of cards) card.show(link.streams.get(name), link);
  if (cards.has(wanted)) {
    cards.get(wanted).node.focus({ preventScroll: true });
    cards.get(wanted).node.scrollIntoView();
    wanted = null;
  }
}

part("lock").addEventListener("submit", (event) => {
  event.preventDefault();
  link.unlock(part("token").value.trim());
  part("token").value = "";
});
part("keep").addEventListener("click", () => {
  setText(part("unkept"), "");
  download("v1/settings.toml", "mtdoa.toml").catch((error) => setText(part("unkept"), `The settings were not saved: ${error.message}`));
});
document.addEventListener("visibilitychange", show);
setInterval(show, REDRAW_MS);
link.run();

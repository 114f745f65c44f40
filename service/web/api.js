// Requests to the service. Paths are relative, so that a proxy may add a prefix.

const KEY = `mtdoa token ${location.pathname}`;
const TIMEOUT_MS = 3000;
const CHANGE_TIMEOUT_MS = 15000; // Longer than the service waits for a busy worker.
let token = null;

export class Refused extends Error {}

// A browser may forbid storage. The token then lasts until the page is reloaded.
try { token = sessionStorage.getItem(KEY); } catch {}

export function setToken(value) {
  token = value;
  try { value ? sessionStorage.setItem(KEY, value) : sessionStorage.removeItem(KEY); } catch {}
}

// `mtdoa serve --lan` prints an address with the token after a #, which a browser never sends.
const given = new URLSearchParams(location.hash.slice(1)).get("token");
if (given) {
  setToken(given);
  history.replaceState(null, "", location.pathname);
}

export const hasToken = () => Boolean(token);
export const streamPath = (name, part) => `v1/streams/${encodeURIComponent(name)}${part ? `/${part}` : ""}`;

async function request(path, signal, alsoFine, options) {
  if (token && !/^[!-~]+$/.test(token)) throw new Refused();
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal, cache: "no-store", ...options });
  if (response.status === 401) throw new Refused("The token was refused.");
  if (!response.ok && response.status !== alsoFine) {
    const { detail } = await response.json().catch(() => ({}));
    throw new Error(typeof detail === "string" ? detail : `${path} answered ${response.status}`);
  }
  return response;
}

export async function get(path, alsoFine) {
  return (await request(path, AbortSignal.timeout(TIMEOUT_MS), alsoFine)).json();
}

// These two throw an error whose message is for the user.
export async function change(method, path, body) {
  const response = await request(path, AbortSignal.timeout(CHANGE_TIMEOUT_MS), null, { method, body: JSON.stringify(body) });
  return response.status === 204 ? null : response.json();
}

export const blobOf = async (path) => (await request(path, AbortSignal.timeout(TIMEOUT_MS))).blob();

export async function download(path, name) {
  const href = URL.createObjectURL(await blobOf(path));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}

// EventSource cannot send a header, and the token must stay out of URLs.
export async function readEvents(signal, onData) {
  const reader = (await request("v1/events?kinds=estimate,transmission", signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const events = (unfinished + chunk.value.replaceAll("\r", "")).split("\n\n");
    unfinished = events.pop();
    for (const event of events) {
      const data = /^data:(.+)$/m.exec(event);
      if (data) onData(JSON.parse(data[1]));
    }
  }
}

// Requests to the service. Paths are relative, so that a proxy may add a prefix.

const KEY = `mtdoa token ${location.pathname}`;
const TIMEOUT_MS = 3000;
let token = null;

export class Refused extends Error {}

// A browser may forbid storage. The token then lasts until the page is reloaded.
try { token = sessionStorage.getItem(KEY); } catch {}

export function setToken(value) {
  token = value;
  try { value ? sessionStorage.setItem(KEY, value) : sessionStorage.removeItem(KEY); } catch {}
}

export const hasToken = () => Boolean(token);
export const streamPath = (name, part) => `v1/streams/${encodeURIComponent(name)}/${part}`;

async function request(path, signal, alsoFine) {
  if (token && !/^[!-~]+$/.test(token)) throw new Refused();
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal, cache: "no-store" });
  if (response.status === 401) throw new Refused();
  if (!response.ok && response.status !== alsoFine) throw new Error(`${path} answered ${response.status}`);
  return response;
}

export async function get(path, alsoFine) {
  return (await request(path, AbortSignal.timeout(TIMEOUT_MS), alsoFine)).json();
}

// EventSource cannot send a header, and the token must stay out of URLs.
export async function readEvents(signal, onEstimate) {
  const reader = (await request("v1/events", signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const events = (unfinished + chunk.value.replaceAll("\r", "")).split("\n\n");
    unfinished = events.pop();
    for (const event of events) {
      const data = /^data:(.+)$/m.exec(event);
      if (data && !/^event:/m.test(event)) onEstimate(JSON.parse(data[1]));
    }
  }
}

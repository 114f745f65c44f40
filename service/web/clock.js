// This browser's time, and how much of the past the page keeps.

export const PAST_S = 60;

let aheadMs = -Infinity;

// It never goes back. It does follow the wall clock forward, as only that counts the time spent asleep.
export function now() {
  const steadyMs = performance.now();
  aheadMs = Math.max(aheadMs, Date.now() - steadyMs);
  return (steadyMs + aheadMs) / 1000;
}

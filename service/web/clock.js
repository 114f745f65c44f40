// This browser's time, and how much of the past the page keeps.

export const PAST_S = 60;
export const now = () => Date.now() / 1000;

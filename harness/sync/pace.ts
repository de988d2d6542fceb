const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 2000;

/** How long to wait before the next look: hosts that are nearly in step lose little, and a long wait is cheap. */
export const pauseAfter = (looks: number): number =>
  Math.min(FIRST_PAUSE_MS * 1.3 ** looks, LONGEST_PAUSE_MS);

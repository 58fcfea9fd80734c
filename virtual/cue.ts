/**
 * Whether a monotonic instant lies in the first 100 ms of its second. The virtual devices mark
 * that time, so that a recording shows whether its sound is in step.
 */
export function isCueOn(timeUs: number): boolean {
  return Math.floor(timeUs / 100_000) % 10 === 0;
}

/** The virtual microphones that are open. Only while there is one does the camera flash. */
export const listening = new Set<unknown>();

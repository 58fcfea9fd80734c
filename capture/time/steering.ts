/** An error is worked off in about this time. */
const TIME_CONSTANT_US = 400_000;
/** The most that steering bends the pitch: a twelfth of a semitone. */
const MAX_CORRECTION = 0.005;
/** A greater error would take seconds to work off. */
const MAX_ERROR_US = 12_000;

/**
 * How fast to play sound that is `lateUs` behind its place, with 1 for its true speed. Gives
 * nothing when it is too far off, and has to jump.
 */
export function speedFor(lateUs: number): number | undefined {
  if (Math.abs(lateUs) > MAX_ERROR_US) return undefined;
  return 1 + Math.max(-MAX_CORRECTION, Math.min(MAX_CORRECTION, lateUs / TIME_CONSTANT_US));
}

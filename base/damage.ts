/** One frame cannot be decoded, and the next may. A run counts that frame as corrupt, and goes on. */
export class DamagedFrameError extends Error {
  override readonly name: string = "DamagedFrameError";
}

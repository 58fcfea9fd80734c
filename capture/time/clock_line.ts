/** One instant on both clocks: the camera's, unwrapped, and the host's. */
export interface ClockSample {
  readonly ticks: number;
  readonly us: number;
}

/** A straight line from the camera's clock to the host's, through one instant. */
export interface ClockLine extends ClockSample {
  readonly usPerTick: number;
  /** How many frames it rests on. */
  readonly frames: number;
  /** The camera's clock at the oldest of them. */
  readonly firstTicks: number;
}

/** Frames in a fit: enough to average out USB's steps, and few enough to follow a warming crystal. */
export const FIT_FRAMES = 96;

/** The host's time at a reading of the camera's clock. */
export function hostUsAt(line: ClockLine, ticks: number): number {
  return line.us + (ticks - line.ticks) * line.usPerTick;
}

/** How far one reading of the camera's 32-bit clock is after another, the short way round. */
export function ticksBetween(from: number, to: number): number {
  return (to - from) | 0;
}

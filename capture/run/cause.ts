import type { Summary } from "../../base/summary.ts";
import type { Stage } from "./chain.ts";

/** What was seen of a run's troubles. */
export interface Evidence {
  /** Frames lost while the driver had no buffer, and while it had one. */
  readonly lostByUs: number;
  readonly lostByCamera: number;
  readonly damaged: number;
  /** The time between frames: as promised, and as measured. 0 where that is unknown. */
  readonly nominalUs: number;
  readonly measuredUs: number;
  readonly stages: readonly Stage[];
}

/** A rate below this share of the nominal one is slow, not just a crystal's error. */
export const SLOW = 0.95;

/** Who most likely lost frames, or kept the rate low. */
export function likelyCause(evidence: Evidence): Pick<Summary, "cause" | "plugin"> {
  const { lostByUs, lostByCamera, damaged, nominalUs, measuredUs, stages } = evidence;
  const slowest = stages.toSorted((a, b) => b.burden - a.burden)[0];
  // If no stage ever took as long as a frame, the whole process was held up.
  const blamed = slowest && slowest.longestMs * 1000 >= (nominalUs || measuredUs) * 0.8
    ? slowest
    : undefined;
  if (lostByUs > 0 && lostByUs >= lostByCamera) {
    if (!blamed) return { cause: "system", plugin: null };
    if (!blamed.isUsers) return { cause: "output", plugin: null };
    return { cause: "plugin", plugin: blamed.plugin.name ?? null };
  }
  const isSlow = nominalUs > 0 && measuredUs * SLOW > nominalUs;
  return { cause: lostByCamera + damaged > 0 || isSlow ? "camera" : null, plugin: null };
}

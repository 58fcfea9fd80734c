import type { UvcBlock } from "../../v4l2/uvc_metadata.ts";

/** A block that has a reading of the camera's clock. */
export interface ScrBlock extends UvcBlock {
  readonly stc: number;
}

/** What a camera says of one frame's time. */
export interface FrameStamps {
  readonly pts: number;
  /** In the order of their arrival, and never empty. */
  readonly blocks: readonly ScrBlock[];
}

/**
 * Leaves out what cameras put in the empty packets around a frame (zeros, or the PTS of the frame
 * before) and every SCR whose clock has not moved. Gives nothing unless a PTS and an SCR remain.
 */
export function frameStampsOf(all: readonly UvcBlock[]): FrameStamps | undefined {
  // A running clock passes through zero too, so a zero counts where there is nothing else.
  const pts = (all.findLast((block) => block.pts) ?? all[0])?.pts;
  const fresh = all.filter((block, i): block is ScrBlock =>
    block.stc !== undefined && block.stc !== all[i - 1]?.stc && (!block.pts || block.pts === pts)
  );
  const nonzero = fresh.filter((block) => block.stc !== 0);
  const blocks = nonzero.length > 0 ? nonzero : fresh.filter((block) => block.deviceSof !== 0);
  return pts !== undefined && blocks.length > 0 ? { pts, blocks } : undefined;
}

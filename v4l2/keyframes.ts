import { CID, v4l2_control } from "./abi.ts";
import type { Handle } from "./handle.ts";
import { Struct } from "./struct.ts";

/** Asks an encoder for its headers with every keyframe, and for a keyframe now. It may have neither control. */
export function askForKeyframe(handle: Handle): void {
  const ids = [
    CID.MPEG_VIDEO_REPEAT_SEQ_HEADER,
    CID.MPEG_VIDEO_PREPEND_SPSPPS_TO_IDR,
    CID.MPEG_VIDEO_FORCE_KEY_FRAME,
  ];
  for (const id of ids) {
    handle.attempt("VIDIOC_S_CTRL", Struct.of(v4l2_control, { id, value: 1 }).bytes);
  }
}

// The ioctls that only memory-to-memory devices need.

import { BUF_TYPE, ENC_CMD, SEL_TGT, v4l2_encoder_cmd, v4l2_selection } from "./abi.ts";
import type { Handle } from "./handle.ts";
import type { Size } from "./modes.ts";
import { Struct } from "./struct.ts";

/** Asks an encoder to finish what it has and flag its `LAST` buffer. False if it has no such command. */
export function stopEncoder(handle: Handle): boolean {
  const command = Struct.of(v4l2_encoder_cmd, { cmd: ENC_CMD.STOP });
  return handle.optional("VIDIOC_ENCODER_CMD", command) !== undefined;
}

/** Says that only the top left of each buffer is picture, and tells whether the device agreed. */
export function cropInput(handle: Handle, { width, height }: Size): boolean {
  // Selections go by the single-planar type on multi-planar devices too.
  const wanted = Struct.of(v4l2_selection, {
    type: BUF_TYPE.VIDEO_OUTPUT,
    target: SEL_TGT.CROP,
    "r.width": width,
    "r.height": height,
  });
  const granted = handle.optional("VIDIOC_S_SELECTION", wanted);
  return granted?.get("r.width") === width && granted.get("r.height") === height;
}

import { scanH264 } from "./h264.ts";
import { parseSps } from "./h264/sps.ts";
import type { Picture } from "./picture.ts";

/** The size of the pictures that follow these headers, or `undefined` if they do not tell. */
export function sizeInHeaders(headers: Uint8Array): Pick<Picture, "width" | "height"> | undefined {
  const unit = scanH264(headers)?.sps[0];
  const sps = unit && parseSps(unit);
  return sps && { width: sps.width, height: sps.height };
}

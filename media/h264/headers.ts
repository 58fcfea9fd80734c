import { scanH264 } from "../h264.ts";
import { parseSps, type Sps } from "./sps.ts";

/** What these headers say of the pictures that follow, or `undefined` if they cannot be read. */
export function spsIn(headers: Uint8Array): Sps | undefined {
  const unit = scanH264(headers)?.sps[0];
  return unit && parseSps(unit);
}

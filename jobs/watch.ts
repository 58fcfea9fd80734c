import type { Summary } from "../base/summary.ts";
import { type CameraSource, capture, type CaptureOptions, parseCaptureOptions } from "./capture.ts";

/**
 * Streams through the plugins and the log, and writes no video.
 *
 * ```ts
 * import { watch } from "v4cap";
 *
 * await watch("virtual", { frames: 10, plugins: ["stats"], log: "light.csv" });
 * ```
 *
 * @param camera An open camera, or a device to open for this call.
 * @param options With what, and for how long.
 */
export async function watch(camera: CameraSource, options: CaptureOptions = {}): Promise<Summary> {
  return await capture(camera, parseCaptureOptions(options), {});
}

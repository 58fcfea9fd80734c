import { V4capError } from "../base/errors.ts";
import type { Summary } from "../base/summary.ts";
import type { Duration } from "../base/values.ts";
import { checkOptions } from "./options.ts";
import type { OutputIo } from "./device_output_options.ts";
import { createOutput } from "../output/file_output.ts";
import { type CameraSource, capture, type CaptureOptions } from "./capture.ts";

/** How pictures are written. */
export interface FileOptions {
  /** The file type, where the name has none. */
  readonly as?: string;
  /** JPEG quality, from 1 to 100. */
  readonly quality?: number | string;
  /** Turns pictures clockwise by 90, 180 or 270 degrees. */
  readonly rotate?: number | string;
  /** Mirrors pictures, after any turn: `"h"` or `"v"`. */
  readonly flip?: string;
  /** Lets `record` replace a file. `snap` always does. */
  readonly overwrite?: boolean;
}

/** What `record` takes. */
export interface RecordOptions extends CaptureOptions, FileOptions {
  /** `"auto"` compresses raw frames to MJPEG and copies compressed ones. */
  readonly codec?: "auto" | "copy" | "mjpeg";
  /** Starts a new file after this long. */
  readonly segment?: Duration;
  /** A memory-to-memory device that converts or encodes the frames, after the plugins. */
  readonly through?: string | number;
  /** What that device is to make. Default: one of its formats that the file can hold. */
  readonly throughFormat?: string;
  /** The I/O method of both its queues. Default: `"auto"`. */
  readonly throughIo?: OutputIo;
}

/**
 * Records until `frames`, `duration`, `signal` or a plugin ends it.
 *
 * ```ts
 * import { open, record } from "v4cap";
 *
 * await using camera = await open("virtual", { format: "MJPG" });
 * const { frames, dropped } = await record(camera, "take.mkv", { duration: "1s" });
 * console.log(frames, dropped);
 * ```
 *
 * @param camera An open camera, or a device to open for this call.
 * @param file Its extension picks the type. Default: Matroska, named after the time.
 * @param options How, and for how long.
 */
export async function record(
  camera: CameraSource,
  file?: string,
  options: RecordOptions = {},
): Promise<Summary> {
  checkOptions(options);
  const output = await createOutput(file, { ...options, job: "record" });
  if (options.through !== undefined) {
    const { recordThrough } = await import("./through.ts");
    return await recordThrough(camera, file, output, options);
  }
  if (options.throughFormat !== undefined || options.throughIo !== undefined) {
    const flag = options.throughFormat === undefined ? "--through-io" : "--through-format";
    throw new V4capError("invalid-option", `Cannot use ${flag} alone: add --through DEVICE`);
  }
  return await capture(camera, options, { output, file });
}

import { V4capError } from "../base/errors.ts";
import type { Summary } from "../base/summary.ts";
import { FileOutput } from "../output/file_output.ts";
import { type CameraSource, capture, parseCaptureOptions } from "./capture.ts";
import { planOutput } from "./plan_output.ts";
import type { RecordOptions } from "./record_options.ts";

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
  const settings = parseCaptureOptions(options);
  const { timeoutUs } = settings.limits;
  const output = await FileOutput.create(
    await planOutput(file, { ...options, job: "record", timeoutUs }),
  );
  if (options.through !== undefined) {
    const { recordThrough } = await import("./through.ts");
    return await recordThrough(camera, settings, { output, file }, options);
  }
  const { throughFormat: format, throughIo: io, throughSet: set } = options;
  const [stray] = Object.entries({ format, io, set }).find(([, value]) => value !== undefined) ??
    [];
  if (stray) {
    throw new V4capError(
      "invalid-option",
      `Cannot use --through-${stray} alone: add --through DEVICE`,
    );
  }
  return await capture(camera, settings, { output, file });
}

import { V4capError } from "../base/errors.ts";
import type { Summary } from "../base/summary.ts";
import { FileOutput } from "../output/file_output.ts";
import type { SharingOutput } from "../output/paced_output.ts";
import { type CameraSource, capture, type Job, parseCaptureOptions } from "./capture.ts";
import { outputsFor } from "./outputs.ts";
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
  const { timeoutUs, frames } = settings.limits;
  const given = { ...options, job: "record", timeoutUs } as const;
  const plan = await planOutput(file, given);
  const writer = await FileOutput.create(plan);
  // With `every`, the output counts the frames, as it alone knows which it keeps.
  const limits = plan.everyUs ? { ...settings.limits, frames: Infinity } : settings.limits;
  const run = async (main: SharingOutput, prepare?: Job["prepare"]): Promise<Summary> => {
    const { gate, ...outputs } = await outputsFor(main, plan, given, frames);
    return await capture(camera, { ...settings, limits }, {
      ...outputs,
      prepare,
      gate: () => gate,
      everyUs: plan.everyUs || undefined,
    });
  };
  if (options.through !== undefined) {
    const { recordThrough } = await import("./through.ts");
    return await recordThrough(writer, settings, options, run);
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
  return await run(writer);
}

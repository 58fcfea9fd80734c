// What every job that streams from a camera shares.

import { V4capError } from "../base/errors.ts";
import type { Summary } from "../base/summary.ts";
import { listed } from "../base/values.ts";
import type { Output, Plugin } from "../capture/contract.ts";
import { locate } from "../capture/device/node.ts";
import type { Gate } from "../capture/run/limits.ts";
import type { PluginSource } from "../plugins/loader.ts";
import { type Camera, OpenCamera } from "./camera.ts";
import { type OpenOptions, type OpenSettings, parseOpenOptions } from "./options.ts";

/** An open camera, or a value of `-d` for one that is open only during the job. */
export type CameraSource = Camera | string | number | undefined;

/** What `snap`, `record` and `watch` share. Options about the camera configure it first. */
export interface CaptureOptions extends OpenOptions {
  /** Plugins, in order: objects, functions that make one, or `NAME_OR_PATH[,key=value…]`. */
  readonly plugins?: readonly PluginSource[];
  /** The timestamp log: a `.jsonl` or `.csv` file, or `"-"`. */
  readonly log?: string;
}

/** `CaptureOptions`, checked. */
export interface CaptureSettings extends OpenSettings, Pick<CaptureOptions, "plugins" | "log"> {}

export function parseCaptureOptions(options: CaptureOptions): CaptureSettings {
  return { ...parseOpenOptions(options), plugins: options.plugins, log: options.log };
}

/** What one job adds. */
export interface Job {
  readonly output?: Output;
  /** The names that the output writes to, if to files. */
  readonly files?: readonly string[];
  /** Stages after the output. */
  readonly observers?: readonly Plugin[];
  /** Runs once the camera is set as the options say, and may set it further. */
  readonly prepare?: (camera: OpenCamera) => Promise<void>;
  readonly gate?: (camera: OpenCamera) => Gate | undefined;
  readonly everyUs?: number;
  /** Whether the gate asks frames for their pictures. */
  readonly decodes?: (camera: OpenCamera) => boolean;
}

async function pluginsOf(sources: readonly PluginSource[] = []): Promise<Plugin[]> {
  if (sources.length === 0) return [];
  const { loadPlugins } = await import("../plugins/loader.ts");
  return await loadPlugins([sources].flat());
}

function placeOf(path: string): string {
  try {
    return Deno.realPathSync(path);
  } catch {
    return new URL(encodeURIComponent(path).replaceAll("%2F", "/"), `file://${Deno.cwd()}/`)
      .pathname;
  }
}

function refuseSharedPlaces(files: readonly string[], log: string | undefined): void {
  const names = [...files, ...log === undefined ? [] : [log]].filter((name) =>
    name !== "/dev/null"
  );
  if (names.length < 2) return;
  const places = names.map(placeOf);
  const shared = names.find((_, at) => places.indexOf(places[at]!) < at);
  if (shared === undefined) return;
  const what = shared === log ? "both the log and the output" : "two outputs";
  throw new V4capError(
    "invalid-option",
    `Cannot write ${what} to ${shared === "-" ? "stdout" : shared}`,
  );
}

async function logOf(path: string | undefined): Promise<Plugin[]> {
  if (path === undefined) return [];
  const { createLog } = await import("../plugins/log/log.ts");
  return [await createLog(path)];
}

/** What an output cannot know when it refuses a stream: which node or format would work. */
async function adviceFor(camera: OpenCamera, output: Job["output"]): Promise<string> {
  const sibling = camera.cameraAdvice();
  if (sibling) return `. ${sibling}`;
  const info = await camera.info().catch(() => undefined);
  if (!info?.mode || output?.accepts(info.mode.format) !== false) return "";
  const usable = info.formats.map(({ format }) => format).filter(output.accepts).slice(0, 4);
  return usable.length > 0 ? `. This camera also gives ${listed(usable)}` : "";
}

/** Checks and loads all that needs no camera, and only then touches the camera. */
export async function capture(
  source: CameraSource,
  settings: CaptureSettings,
  job: Job,
): Promise<Summary> {
  const { output } = job;
  refuseSharedPlaces(job.files ?? [], settings.log);
  const log = await logOf(settings.log);
  const plugins = await pluginsOf(settings.plugins);
  const observers = [...job.observers ?? [], ...log];
  const isBorrowed = source instanceof OpenCamera;
  // An assumed format is the same whichever the camera is set to.
  const accepts = settings.limits.assume?.format ? undefined : output?.accepts;
  if (isBorrowed) source.apply(settings.device, accepts);
  else if (typeof source === "object") {
    throw new V4capError(
      "invalid-option",
      "Cannot capture from that: give what `await open()` gave",
    );
  }
  const camera = isBorrowed
    ? source
    : new OpenCamera(await locate(source as string, settings.verbose), settings, accepts);
  try {
    await job.prepare?.(camera);
    const decodes = plugins.length > 0 || (job.decodes?.(camera) ?? false);
    return await camera.run(settings.limits, {
      plugins,
      output,
      observers,
      gate: job.gate?.(camera),
      everyUs: job.everyUs,
      decodes,
    });
  } catch (error) {
    if (error instanceof V4capError && error.code === "unsupported") {
      error.message += await adviceFor(camera, output);
    }
    throw error;
  } finally {
    if (!isBorrowed) await camera.close();
  }
}

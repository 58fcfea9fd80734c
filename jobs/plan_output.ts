// From a name and options to what will be written, with every check that needs no camera.

import { V4capError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { invalidValue, parseChoice, parseDuration, parseInteger } from "../base/values.ts";
import { checkWritable, kindOf, namesStream } from "../output/bytes/destination.ts";
import { cannotWrite } from "../output/bytes/write_errors.ts";
import {
  extensionOf,
  type FileType,
  isConverted,
  parseFileType,
  STILL_TYPES,
} from "../output/file_types.ts";
import { firstToCreate } from "../output/files/folders.ts";
import {
  expandName,
  hasCounter,
  isDatePattern,
  isPattern,
  withSuffix,
} from "../output/files/names.ts";
import type { Plan } from "../output/plan.ts";
import { given, parseRate } from "./options.ts";
import type { FileOptions, RecordOptions } from "./record_options.ts";
import { parseRetention } from "./retention_options.ts";
import { parseTransform } from "./transform_options.ts";

/** What to write, and how. */
export interface OutputOptions extends
  FileOptions,
  Pick<
    RecordOptions,
    "codec" | "verify" | "every" | "playFps" | "segment" | "audio" | "audioDelay" | "signal"
  > {
  /** `"also"` is like `"record"`, but keeps a still with a plain name current. */
  readonly job: "snap" | "record" | "also";
  /** How many pictures `snap` takes; `Infinity` for an endless time-lapse. */
  readonly count?: number;
  readonly timeoutUs?: number;
}

const COPYING_TYPES: readonly FileType[] = ["mkv", "mjpeg", "h264", "raw", "mp4", "jpg"];
const JPEG_TYPES: readonly FileType[] = ["mkv", "mjpeg", "jpg"];

const usage = (message: string) => new V4capError("invalid-option", message);

/** Checks the options, the name and what lies behind it. With no name, the time is the name. */
export async function planOutput(file: string | undefined, options: OutputOptions): Promise<Plan> {
  if (file !== undefined && (typeof file !== "string" || file === "" || file.includes("\0"))) {
    throw invalidValue("the output", file, "a file name, or - for stdout");
  }
  const isStream = file !== undefined && !isPattern(file) && namesStream(file);
  const type = typeAskedFor(file, isStream, options) ?? (options.job === "snap" ? "jpg" : "mkv");
  const name = file ?? `v4cap-{time}.${type}`;
  const { job, codec = "auto", quality, segment, overwrite = false, signal } = options;
  const isStills = type === "raw"
    ? job === "snap" || (hasCounter(name) && segment === undefined)
    : STILL_TYPES.some((still) => still === type);
  const playRate = given(options.playFps, (rate) => parseRate(rate, "--play-fps"));
  const retention = parseRetention(options);
  // Under retention, a file whose name fits the pattern may be a stranger's.
  const snapReplaces = job === "snap" && !(retention && isPattern(name));
  const plan: Plan = {
    name,
    type,
    isStream,
    isStills,
    // ffmpeg would decode a damaged frame without a word.
    verifies: Boolean(options.verify) || isStills || isConverted(type),
    timeoutUs: options.timeoutUs,
    mayReplace: snapReplaces || overwrite || (job === "also" && isStills && !isPattern(name)),
    codec: parseChoice("--codec", codec, ["auto", "copy", "mjpeg"]),
    quality: quality === undefined ? undefined : parseInteger("--quality", quality, 1, 100),
    segmentUs: segment === undefined ? undefined : parseDuration("--segment", segment),
    everyUs: given(options.every, (time) => parseDuration("--every", time)),
    playFps: playRate && playRate.frames / playRate.seconds,
    retention,
    transform: parseTransform(options),
    sound: job === "record" ? parseSound(type, options) : undefined,
    signal,
  };
  checkEncodingOptions(plan);
  checkRoomForMany(plan, options);
  checkPace(plan);
  checkRetention(plan);
  await checkDestination(plan);
  return plan;
}

function typeAskedFor(
  name: string | undefined,
  isStream: boolean,
  { job, as }: OutputOptions,
): FileType | undefined {
  const command = job === "snap" ? job : "record";
  if (as !== undefined) return parseFileType(command, String(as), `--as ${as}`);
  const extension = name && extensionOf(name);
  if (name === undefined || (isStream && !extension)) return undefined;
  return parseFileType(command, extension, name);
}

function parseSound(type: FileType, { audio, audioDelay }: OutputOptions): Plan["sound"] {
  if (audio === undefined) {
    if (audioDelay === undefined) return undefined;
    throw usage("Cannot use --audio-delay alone: add --audio auto");
  }
  if (typeof audio !== "string" || audio === "" || audio.includes("\0")) {
    throw invalidValue("--audio", audio, "auto, virtual, or an ALSA name such as hw:1");
  }
  if (type !== "mkv" && !isConverted(type)) {
    throw usage(
      `Cannot use --audio with .${type}, which holds no sound: write .mkv, .mp4 or .webm`,
    );
  }
  const [, sign, amount] = /^\s*([+-]?)(.*)$/s.exec(String(audioDelay ?? 0))!;
  const delayUs = parseDuration("--audio-delay", amount!, 0);
  if (delayUs > LIMITS.audioDelayUs) {
    throw invalidValue(
      "--audio-delay",
      audioDelay,
      `${LIMITS.audioDelayUs / 1e6} s at most, either way`,
    );
  }
  return { audio, delayUs: sign === "-" ? -delayUs : delayUs };
}

function checkEncodingOptions({ type, codec, quality, transform }: Plan): void {
  if (codec !== "auto" && !(codec === "copy" ? COPYING_TYPES : JPEG_TYPES).includes(type)) {
    throw usage(`Cannot use --codec ${codec} with .${type}: leave it out, or write .mkv`);
  }
  if (codec === "copy" && quality !== undefined) {
    throw usage("Cannot use --quality with --codec copy, which compresses nothing: leave one out");
  }
  if (transform && type === "h264") {
    throw usage(
      "Cannot use --crop, --scale, --rotate or --flip with .h264, which holds the camera's own bytes: write .mp4",
    );
  }
}

function checkRoomForMany(plan: Plan, { job, count = 1 }: OutputOptions): void {
  const { name, type, isStills, isStream, segmentUs } = plan;
  const isSegmented = segmentUs !== undefined;
  if (isSegmented && isStills) {
    throw usage(`Cannot use --segment with .${type}, which is a file a frame: write .mkv`);
  }
  if (isSegmented && isStream) {
    throw usage("Cannot use --segment on a pipe or a device: give a name such as part-%04d.mkv");
  }
  // An endless time-lapse with one name keeps that picture current, as for a web page.
  const isSeries = job === "snap"
    ? count > 1 && count < Infinity
    : isSegmented || (isStills && job === "record");
  if (!isSeries || isStream || isPattern(name)) return;
  throw usage(
    `Cannot write several files under the one name ${name}: add %d or {time}, as in ${
      withSuffix(name, "-%04d")
    }`,
  );
}

function checkPace({ type, isStills, everyUs = 0, playFps, sound }: Plan): void {
  if (sound && everyUs > LIMITS.everyWithSoundUs) {
    throw usage(
      `Cannot use --audio with --every beyond ${LIMITS.everyWithSoundUs / 1e6} s: leave one out`,
    );
  }
  if (playFps === undefined) return;
  if (sound) {
    throw usage("Cannot use --audio with --play-fps, which changes the speed: leave one out");
  }
  if (isStills || !["mkv", "mp4", "webm", "y4m"].includes(type)) {
    throw usage(`Cannot use --play-fps with .${type}, which holds no times: write .mkv or .mp4`);
  }
}

function checkRetention({ name, isStream, retention }: Plan): void {
  if (!retention) return;
  if (isStream) throw usage("Cannot use --keep or --min-free on a pipe or a device: write files");
  if (isPattern(name) || Object.keys(retention).every((limit) => limit === "freeBytes")) return;
  throw usage(
    `Cannot use --keep with the one file ${name}: give a pattern, as in ${
      withSuffix(name, "-%04d")
    }`,
  );
}

async function checkDestination({ name, isStills, mayReplace, retention }: Plan): Promise<void> {
  if (name === "-" && Deno.stdout.isTerminal()) {
    throw cannotWrite(name, "it is a terminal. Redirect it to a file or a program");
  }
  // The first `Date` loads the time zones, which a plain name does not need.
  const first = isPattern(name) ? expandName(name, 0, new Date().toISOString()) : name;
  // A camera that is left running gets restarted, and its names then step aside by themselves.
  const goesOn = isDatePattern(name) || (retention !== undefined && isPattern(name));
  if (!mayReplace && !goesOn && kindOf(first) === "file") {
    throw cannotWrite(first, "it exists. Add --overwrite to replace it, or choose another name");
  }
  await checkWritable(await firstToCreate(name, first), { byRenaming: isStills });
}

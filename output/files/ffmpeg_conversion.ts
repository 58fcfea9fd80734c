// .mp4 and .webm: ffmpeg is fed Matroska, which carries each frame's true time.

import { colourCodes } from "../../media/containers/colour_codes.ts";
import type { Track } from "../../media/containers/track.ts";
import { keepSynced } from "../bytes/disk_sync.ts";
import { type Ffmpeg, findFfmpeg, startFfmpeg } from "../bytes/ffmpeg_program.ts";
import type { Plan } from "../../jobs/file_options.ts";
import { openSink, Sink, type SinkOptions } from "../bytes/byte_queue.ts";
import { cannotWrite } from "../bytes/write_errors.ts";

const words = (text: string) => text.split(" ");

const INPUT = words("-f matroska -probesize 32 -analyzeduration 0 -fpsprobesize 0 -i pipe:0");

/** Both are written half a second at a time, so that a cut-off file plays. */
const CONTAINERS = {
  mp4: words(
    "-f mp4 -movflags +empty_moov+default_base_moof+frag_keyframe -frag_duration 500000 " +
      "-video_track_timescale 90000 -flush_packets 1",
  ),
  webm: words("-f webm -cluster_time_limit 500 -flush_packets 1"),
};

/** Each with its rate factor at the usual quality, and the factor's change for a step of quality. */
const ENCODERS = {
  mp4: { args: words("-c:v libx264 -preset veryfast -tune zerolatency"), factor: 23, step: 0.35 },
  webm: {
    args: words("-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -row-mt 1 -lag-in-frames 0 -b:v 0"),
    factor: 32,
    step: 0.4,
  },
};
const USUAL_QUALITY = 75;

const TURNS = { 90: "transpose=clock", 180: "hflip,vflip", 270: "transpose=cclock" };

/** Opens a sink for the Matroska form of a track, which ffmpeg turns into the file at `path`. */
export type OpenFfmpegSink = (path: string, track: Track, options: SinkOptions) => Promise<Sink>;

/** Throws `"output-failed"` if there is no ffmpeg that runs. */
export async function prepareFfmpeg(plan: Plan): Promise<OpenFfmpegSink> {
  const program = findFfmpeg();
  const result = program &&
    await new Deno.Command(program, { args: ["-version"], stdin: "null" }).output().catch(() => {});
  if (!result || !result.success) {
    throw cannotWrite(
      plan.name,
      `.${plan.type} takes ffmpeg, which ${result ? "does not run" : "is not installed"}. ` +
        "Install it, or record to .mkv, which needs nothing",
    );
  }
  // ffmpeg 5.1 renamed this option.
  const isOld = /^ffmpeg version n?([34]\.|5\.0)/.test(new TextDecoder().decode(result.stdout));
  const keepTimes = [isOld ? "-vsync" : "-fps_mode", "passthrough"];
  return (path, track, options) => {
    const container = CONTAINERS[plan.type === "mp4" ? "mp4" : "webm"];
    const args = [...INPUT, ...keepTimes, ...encoding(plan, track), ...container];
    return (plan.isStream ? convertToStream : convertToFile)(path, args, options);
  };
}

function encoding({ type, quality, orientation }: Plan, track: Track): string[] {
  const isH264 = track.format === "H264";
  if (isH264 && type === "mp4" && !orientation && quality === undefined) return ["-c:v", "copy"];
  const { args, factor, step } = ENCODERS[type === "mp4" ? "mp4" : "webm"];
  // Every other format has been turned before it gets here.
  const { rotate, flip } = isH264 && orientation || {};
  const filters = [
    rotate && TURNS[rotate],
    flip && `${flip}flip`,
    // What browsers play: 4:2:0 in limited range, which takes even sides.
    "scale=ceil(iw/2)*2:ceil(ih/2)*2:out_range=tv,setsar=1,format=yuv420p",
  ];
  const { matrix, primaries, transfer } = colourCodes(track.colour);
  return [
    ...args,
    ...words(`-crf ${Math.round(factor + (USUAL_QUALITY - (quality ?? USUAL_QUALITY)) * step)}`),
    ...words(`-g 60 -enc_time_base 1:90000 -vf ${filters.filter(Boolean).join()}`),
    ...words(`-colorspace ${matrix} -color_primaries ${primaries} -color_trc ${transfer}`),
    ...words("-color_range tv"),
  ];
}

/** ffmpeg writes a regular file itself, as it goes back for WebM's duration and cues. */
async function convertToFile(path: string, args: string[], options: SinkOptions): Promise<Sink> {
  (await Deno.create(path)).close();
  const sync = keepSynced(path);
  // The prefix keeps a name with a colon or a leading dash from being a protocol or an option.
  const ffmpeg = startFfmpeg([...args, "-y", `file:${path}`]);
  await ffmpeg.stdout.cancel();
  return feed(path, ffmpeg, options, sync.touch, () => {
    sync.touch();
    return sync.finish();
  });
}

async function convertToStream(path: string, args: string[], options: SinkOptions): Promise<Sink> {
  const output = await openSink(path, options);
  const ffmpeg = startFfmpeg([...args, "pipe:1"]);
  const copied = ffmpeg.stdout.pipeTo(new WritableStream({ write: (part) => output.write(part) }));
  return feed(path, ffmpeg, options, () => {}, () => copied.then(() => output.close()));
}

function feed(
  path: string,
  ffmpeg: Ffmpeg,
  options: SinkOptions,
  afterWrite: () => void,
  afterEnd: () => Promise<void>,
): Sink {
  const input = ffmpeg.stdin.getWriter();
  const failure = (complaint = "it stopped reading") => {
    const advice = complaint.includes("No space left")
      ? "The disk is full: free some space"
      : "Record to .mkv, which needs no ffmpeg";
    return cannotWrite(path, `ffmpeg failed (${complaint}). ${advice}`);
  };
  return new Sink(path, {
    async write(bytes) {
      await input.write(bytes).catch(async () => Promise.reject(failure(await ffmpeg.ended)));
      afterWrite();
      return bytes.length;
    },
    async close() {
      await input.close().catch(() => {});
      const complaint = await ffmpeg.ended;
      await afterEnd();
      if (complaint) throw failure(complaint);
    },
  }, options);
}

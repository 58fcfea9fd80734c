import type { PluginContext } from "../../capture/contract.ts";
import type { FileInfo, Muxer, VideoTrack } from "../../media/containers/track.ts";
import { cannotWrite, explainWriteError } from "../bytes/write_errors.ts";
import { isConverted } from "../file_types.ts";
import type { Plan } from "../plan.ts";
import type { RunSound } from "../sound/run_sound.ts";
import type { Container } from "./containers.ts";
import { OpenFile } from "./open_file.ts";
import type { FileSeries } from "./series.ts";
import type { PicturePacket, Writer } from "./writer.ts";

/** What a recording gets from its run. */
export interface RecordingParts {
  readonly camera: string;
  readonly files: FileSeries;
  readonly sound: RunSound | undefined;
  readonly context: PluginContext;
}

/** Sound has no holes, so a pause in the picture is filled. After a longer one a new file begins. */
const LONGEST_FILLED_US = 60e6;

const describe = ({ width, height, format }: VideoTrack) => `${width}x${height} ${format}`;

/** A muxer that shows its pictures one after another at `fps`, whenever they were taken. */
function atPace(muxer: Muxer, startUs: number, fps: number): Muxer {
  let count = 0;
  return {
    add: (packet) =>
      muxer.add({
        ...packet,
        timeUs: startUs + Math.round(count++ * 1e6 / fps),
        followsGap: false,
      }),
    finish: muxer.finish?.bind(muxer),
  };
}

/** Writes packets into one file after another: a new one for each segment and each change of mode. */
export class Recording implements Writer {
  readonly #plan: Plan;
  readonly #container: Container;
  readonly #parts: RecordingParts;
  #file: OpenFile | undefined;
  /** The file before, while it is being finished. */
  #closing: OpenFile | undefined;
  #closed: Promise<void> = Promise.resolve();
  #finishedBytes = 0;
  #firstUs: number | undefined;
  /** Which period of `--segment` the file started in. */
  #segment = 0;
  #isPipeClosed = false;

  constructor(plan: Plan, container: Container, parts: RecordingParts) {
    this.#plan = plan;
    this.#container = container;
    this.#parts = parts;
  }

  get bytes(): number {
    return this.#finishedBytes + (this.#file?.queue.bytes ?? 0) + (this.#closing?.queue.bytes ?? 0);
  }

  get waiting(): number {
    return (this.#file?.queue.waiting ?? 0) + (this.#closing?.queue.waiting ?? 0);
  }

  async write(packet: PicturePacket): Promise<void> {
    if (this.#isPipeClosed) return packet.release();
    const last = this.#file;
    if (last && this.#isOver(last, packet)) {
      await this.#closed;
      // The sound goes on without a break, unless the pictures had one.
      const hasBreak = last.isLeftOutBefore(packet) || this.#followsLongPause(last, packet);
      // It finishes while the next one starts, so that no frame waits for it.
      this.#closed = this.#close(last, hasBreak ? last.endUs : packet.timeUs);
      this.#closed.catch(this.#parts.context.fail);
    }
    const file = this.#file ??= await this.#open(packet);
    if (file.canHold(packet)) return await file.write(packet);
    packet.release();
    this.#parts.context.warn(
      "B-frames at the start of a file are left out, as they build on a picture before it. " +
        "Set the camera to closed groups of pictures, or to no B-frames",
    );
  }

  async finish(): Promise<void> {
    const file = this.#file;
    await this.#parts.sound?.stop(file?.soundEndUs);
    const results = await Promise.allSettled([this.#closed]);
    if (file) results.push(...await Promise.allSettled([this.#close(file, file.endUs)]));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  /** Segments lie on a fixed grid, so they do not drift. A frame goes by its middle. */
  #segmentOf({ timeUs, track }: PicturePacket): number {
    const { segmentUs = Infinity } = this.#plan;
    const halfFrameUs = Math.min(5e5 / (track.fps ?? Infinity), segmentUs / 2);
    return Math.floor((timeUs - (this.#firstUs ??= timeUs) + halfFrameUs) / segmentUs);
  }

  #followsLongPause({ endUs }: OpenFile, { timeUs }: PicturePacket): boolean {
    return this.#parts.sound !== undefined && !this.#plan.isStream &&
      timeUs - endUs > LONGEST_FILLED_US;
  }

  #isOver(file: OpenFile, packet: PicturePacket): boolean {
    const { track, path } = file;
    const { format, width, height } = packet.track;
    if (format === track.format && width === track.width && height === track.height) {
      const isDue = this.#segmentOf(packet) > this.#segment || this.#followsLongPause(file, packet);
      return isDue && packet.keyframe;
    }
    if (!this.#plan.isStream) return true;
    if (this.#container.holdsAnyMode) return false;
    throw cannotWrite(
      path,
      `the picture changed from ${describe(track)} to ${describe(packet.track)}, and a pipe ` +
        "cannot start a new file. Record to a file, or use --as mjpeg",
    );
  }

  async #open(first: PicturePacket): Promise<OpenFile> {
    const { camera, files, sound, context } = this.#parts;
    const { playFps, signal } = this.#plan;
    const { timeUs: startUs, utc } = first;
    const track = { ...first.track, fps: playFps ?? first.track.fps };
    const info: FileInfo = { tracks: sound ? [track, sound.track] : [track], camera, startUs, utc };
    const path = await files.next(utc);
    const handlers = {
      onError: context.fail,
      onPipeClosed: () => {
        this.#isPipeClosed = true;
        context.end("pipe-closed");
      },
      signal,
    };
    const fileSound = sound?.forFile(first);
    const queue = await this.#container.open(path, handlers, info)
      .catch((error) => Promise.reject(explainWriteError(path, error)));
    await files.began(path);
    this.#segment = this.#segmentOf(first);
    const muxer = this.#container.createMuxer(info);
    return new OpenFile(
      path,
      first,
      playFps ? atPace(muxer, startUs, playFps) : muxer,
      queue,
      fileSound,
    );
  }

  async #close(file: OpenFile, endUs: number): Promise<void> {
    const { path, queue, frames } = this.#closing = file;
    this.#file = undefined;
    await file.close(endUs);
    // What ffmpeg makes is not as long as what it was given.
    const isMeasured = isConverted(this.#plan.type) && !this.#plan.isStream;
    const size = isMeasured ? await Deno.stat(path).catch(() => undefined) : undefined;
    const bytes = size?.size ?? queue.bytes;
    this.#finishedBytes += bytes;
    this.#closing = undefined;
    await this.#parts.files.finished(path, frames, bytes);
  }
}

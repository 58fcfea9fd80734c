import type { PluginContext } from "../../capture/contract.ts";
import type { FileInfo, Muxer, VideoTrack } from "../../media/containers/track.ts";
import type { ByteQueue } from "../bytes/byte_queue.ts";
import { cannotWrite, explainWriteError } from "../bytes/write_errors.ts";
import { isConverted } from "../file_types.ts";
import type { Plan } from "../plan.ts";
import type { Container } from "./containers.ts";
import { FileNames } from "./names.ts";
import type { PicturePacket, Writer } from "./writer.ts";

interface OpenFile {
  readonly path: string;
  readonly track: VideoTrack;
  readonly muxer: Muxer;
  readonly queue: ByteQueue;
  /** Which period of `--segment` it started in. */
  readonly segment: number;
  frames: number;
}

const describe = ({ width, height, format }: VideoTrack) => `${width}x${height} ${format}`;

/** Writes packets into one file after another: a new one for each segment and each change of mode. */
export class Recording implements Writer {
  readonly #plan: Plan;
  readonly #container: Container;
  readonly #camera: string;
  readonly #context: PluginContext;
  readonly #names: FileNames;
  #file: OpenFile | undefined;
  /** The file before, while it is being finished. */
  #closing: { readonly queue: ByteQueue; readonly done: Promise<void> } | undefined;
  #earlierBytes = 0;
  #firstUs: number | undefined;
  #isPipeClosed = false;

  constructor(plan: Plan, container: Container, camera: string, context: PluginContext) {
    this.#plan = plan;
    this.#container = container;
    this.#camera = camera;
    this.#context = context;
    this.#names = new FileNames(plan.name, plan.mayReplace);
  }

  get bytes(): number {
    return this.#earlierBytes + (this.#file?.queue.bytes ?? 0);
  }

  get waiting(): number {
    return (this.#file?.queue.waiting ?? 0) + (this.#closing?.queue.waiting ?? 0);
  }

  async write(packet: PicturePacket): Promise<void> {
    if (this.#isPipeClosed) return packet.release();
    if (this.#file && this.#isOver(this.#file, packet)) await this.#beginClosing(this.#file);
    const file = this.#file ??= await this.#open(packet);
    const records = file.muxer.add(packet);
    file.frames++;
    for (const [position, record] of records.entries()) {
      // The packet's memory is in use until its last record is written.
      await file.queue.write(record, position === records.length - 1 ? packet.release : undefined);
    }
  }

  async finish(): Promise<void> {
    const file = this.#file;
    const results = await Promise.allSettled([this.#closing?.done]);
    if (file) results.push(...await Promise.allSettled([this.#close(file)]));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  /** Segments lie on a fixed grid, so they do not drift. A frame goes by its middle. */
  #segmentOf({ timeUs, track }: PicturePacket): number {
    const { segmentUs = Infinity } = this.#plan;
    const halfFrameUs = Math.min(5e5 / (track.fps ?? Infinity), segmentUs / 2);
    return Math.floor((timeUs - (this.#firstUs ??= timeUs) + halfFrameUs) / segmentUs);
  }

  #isOver({ track, segment, path }: OpenFile, packet: PicturePacket): boolean {
    const { format, width, height } = packet.track;
    if (format === track.format && width === track.width && height === track.height) {
      return packet.keyframe && this.#segmentOf(packet) > segment;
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
    const { track, timeUs: startUs, utc } = first;
    const info: FileInfo = { tracks: [track], camera: this.#camera, startUs, utc };
    const path = this.#plan.isStream ? this.#plan.name : this.#names.next(utc);
    const handlers = {
      onError: (error: unknown) => this.#context.fail(error),
      onPipeClosed: () => {
        this.#isPipeClosed = true;
        this.#context.end("pipe-closed");
      },
      signal: this.#plan.signal,
    };
    const queue = await this.#container.open(path, handlers, info)
      .catch((error) => Promise.reject(explainWriteError(path, error)));
    const muxer = this.#container.createMuxer(info);
    return { path, track, muxer, queue, segment: this.#segmentOf(first), frames: 0 };
  }

  /** Lets a file finish while the next one starts, so that no frame waits for it. */
  async #beginClosing(file: OpenFile): Promise<void> {
    await this.#closing?.done;
    const done = this.#close(file);
    done.then(() => this.#closing = undefined, (error) => this.#context.fail(error));
    this.#closing = { queue: file.queue, done };
  }

  async #close({ path, muxer, queue, frames }: OpenFile): Promise<void> {
    const { tail = [], patches } = muxer.finish?.() ?? {};
    queue.write(tail);
    const given = queue.bytes;
    this.#earlierBytes += given;
    this.#file = undefined;
    await queue.close(patches);
    // What ffmpeg makes is not as long as what it was given.
    const isMeasured = isConverted(this.#plan.type) && !this.#plan.isStream;
    const size = isMeasured ? await Deno.stat(path).catch(() => undefined) : undefined;
    const bytes = size?.size ?? queue.bytes;
    this.#earlierBytes += bytes - given;
    this.#context.emit("file", { path, frames, bytes });
  }
}

import type { Pending } from "../../base/pending.ts";
import type { PluginContext, Stream } from "../../capture/contract.ts";
import type { Muxer, Records, Track } from "../../media/containers/track.ts";
import type { Container } from "./containers.ts";
import { FileNames } from "./names.ts";
import type { Plan } from "../../jobs/file_options.ts";
import type { Sink } from "../bytes/byte_queue.ts";
import { cannotWrite, explainWriteError } from "../bytes/write_errors.ts";
import type { Shot, Writer } from "./writer.ts";

interface OpenFile {
  readonly path: string;
  readonly track: Track;
  readonly muxer: Muxer;
  readonly sink: Sink;
  readonly startUs: number;
  /** Which stretch of `--segment` it started in. */
  readonly segment: number;
  frames: number;
}

const describe = ({ width, height, format }: Track) => `${width}x${height} ${format}`;

function append(file: OpenFile, { packet, timeUs, followsGap, release }: Shot): Pending {
  const records = file.muxer.add(packet, { timeUs: timeUs - file.startUs, followsGap });
  file.frames++;
  return records.length === 1
    ? file.sink.write(records[0]!, release)
    : writeEach(file.sink, records, release);
}

async function writeEach(sink: Sink, records: Records, release: () => void): Promise<void> {
  for (const [position, record] of records.entries()) {
    // The packet's memory is in use until its last record is written.
    await sink.write(record, position === records.length - 1 ? release : undefined);
  }
}

/** Writes frames into one file after another: a new one for each segment and each change of mode. */
export class Recording implements Writer {
  readonly #plan: Plan;
  readonly #container: Container;
  readonly #stream: Stream;
  readonly #context: PluginContext;
  readonly #names: FileNames;
  #file: OpenFile | undefined;
  /** The file before, while it is being finished. */
  #closing: { readonly sink: Sink; readonly done: Promise<void> } | undefined;
  #earlierBytes = 0;
  #firstUs: number | undefined;
  #isPipeClosed = false;

  constructor(plan: Plan, container: Container, stream: Stream, context: PluginContext) {
    this.#plan = plan;
    this.#container = container;
    this.#stream = stream;
    this.#context = context;
    this.#names = new FileNames(plan.name, plan.mayReplace);
  }

  get bytes(): number {
    return this.#earlierBytes + (this.#file?.sink.bytes ?? 0);
  }

  get waiting(): number {
    return (this.#file?.sink.waiting ?? 0) + (this.#closing?.sink.waiting ?? 0);
  }

  get idleUs(): number {
    return this.#closing ? 0 : this.#file?.sink.idleUs ?? Infinity;
  }

  write(shot: Shot): Pending {
    if (this.#isPipeClosed) return void shot.release();
    const file = this.#file;
    return file && !this.#isOver(file, shot) ? append(file, shot) : this.#writeToNewFile(shot);
  }

  async finish(): Promise<void> {
    const file = this.#file;
    const results = await Promise.allSettled([this.#closing?.done]);
    if (file) results.push(...await Promise.allSettled([this.#close(file)]));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  async #writeToNewFile(shot: Shot): Promise<void> {
    if (this.#file) await this.#beginClosing(this.#file);
    this.#file = await this.#open(shot);
    await append(this.#file, shot);
  }

  /** Segments lie on a fixed grid, so they do not drift. A frame goes by its middle. */
  #segmentAt(timeUs: number): number {
    const { segmentUs = Infinity } = this.#plan;
    const halfFrameUs = Math.min(5e5 / (this.#stream.fps ?? Infinity), segmentUs / 2);
    return Math.floor((timeUs - (this.#firstUs ??= timeUs) + halfFrameUs) / segmentUs);
  }

  #isOver({ track, segment, path }: OpenFile, { packet, timeUs }: Shot): boolean {
    const { format, width, height } = packet.track;
    if (format === track.format && width === track.width && height === track.height) {
      return packet.keyframe && this.#segmentAt(timeUs) > segment;
    }
    if (!this.#plan.isStream) return true;
    if (this.#container.holdsAnyMode) return false;
    throw cannotWrite(
      path,
      `the picture changed from ${describe(track)} to ${describe(packet.track)}, and a pipe ` +
        "cannot start a new file. Record to a file, or use --as mjpeg",
    );
  }

  async #open({ packet: { track }, timeUs, utc }: Shot): Promise<OpenFile> {
    const path = this.#plan.isStream ? this.#plan.name : this.#names.next(utc);
    const sink = await this.#container.openSink(path, track, {
      onError: (error) => this.#context.fail(error),
      onPipeClosed: () => {
        this.#isPipeClosed = true;
        this.#context.end("pipe-closed");
      },
      signal: this.#plan.signal,
    }).catch((error) => Promise.reject(explainWriteError(path, error)));
    const { card: camera, fps } = this.#stream;
    const muxer = this.#container.createMuxer(track, { camera, fps, utc });
    const segment = this.#segmentAt(timeUs);
    return { path, track, muxer, sink, startUs: timeUs, segment, frames: 0 };
  }

  /** Lets a file finish while the next one starts, so that no frame waits for it. */
  async #beginClosing(file: OpenFile): Promise<void> {
    await this.#closing?.done;
    const done = this.#close(file);
    done.then(() => this.#closing = undefined, (error) => this.#context.fail(error));
    this.#closing = { sink: file.sink, done };
  }

  async #close({ path, muxer, sink, frames }: OpenFile): Promise<void> {
    const { tail = [], patches } = muxer.finish?.() ?? {};
    sink.write(tail);
    const given = sink.bytes;
    this.#earlierBytes += given;
    this.#file = undefined;
    await sink.close(patches);
    const isMeasured = this.#container.isConverted && !this.#plan.isStream;
    const size = isMeasured ? await Deno.stat(path).catch(() => undefined) : undefined;
    const bytes = size?.size ?? sink.bytes;
    this.#earlierBytes += bytes - given;
    this.#context.emit("file", { path, frames, bytes });
  }
}

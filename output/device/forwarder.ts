import { V4capError } from "../../base/errors.ts";
import { ERRNO } from "../../ffi/abi.ts";
import { totalLength } from "../../media/bytes.ts";
import { canConvertTo } from "../../media/pixels/repack.ts";
import { isMultiPlanar } from "../../v4l2/capabilities.ts";
import { explain, isGone } from "../../v4l2/explain.ts";
import { errnoName, failedWith } from "../../v4l2/handle.ts";
import { setRate } from "../../v4l2/modes.ts";
import type { CaptureEvent, Frame, Output, PluginContext, Stream } from "../../capture/contract.ts";
import { sameSize } from "../../capture/device/offers.ts";
import { VIRTUAL } from "../../capture/device/selection.ts";
import { parseRate } from "../../jobs/options.ts";
import { queueSupport } from "../../capture/queue/open_queue.ts";
import { FEWEST_BUFFERS, type SinkSettings } from "../../jobs/device_output_options.ts";
import type { Intake, Outlet } from "./output_device.ts";
import { Sink, stampOf } from "./sender.ts";

/** The last stage of `forward`. It lends the camera's buffers to an output for as long as it can. */
export class Forwarder implements Output, Disposable {
  readonly name = "output";
  readonly accepts: (format: string) => boolean;
  bytes = 0;
  readonly #outlet: Outlet;
  readonly #settings: SinkSettings;
  readonly #hasPlugins: boolean;
  #stream!: Stream;
  #context!: PluginContext;
  #sink: Sink | undefined;
  /** The strides that the sink's format was asked for with. */
  #askedStrides = "";
  #isLending: boolean;

  constructor(outlet: Outlet, settings: SinkSettings, hasPlugins: boolean) {
    this.#outlet = outlet;
    this.#settings = settings;
    this.#hasPlugins = hasPlugins;
    this.#isLending = settings.io === "auto" || settings.io === "dmabuf";
    this.accepts = outlet.accepts;
  }

  /** Takes the output before the camera starts, so that a busy or unfit one fails the run at once. */
  async start(stream: Stream, context: PluginContext): Promise<void> {
    this.#stream = stream;
    this.#context = context;
    await this.#explained(async () => {
      const obstacle = this.#isLending && this.#deviceObstacle();
      if (obstacle) await this.#turnToCopying(obstacle);
      try {
        await this.#open(stream);
      } catch (error) {
        // A plugin may yet bring the pictures to a size that the output takes.
        const mayMend = error instanceof V4capError && error.code === "unsupported";
        if (!mayMend || !this.#hasPlugins) throw error;
      }
    });
  }

  event({ event, stream }: CaptureEvent): void {
    if (event === "mode-changed") this.#stream = stream as Stream;
    // A lent buffer keeps the lost camera's node open, and so its number taken.
    if (event === "reconnecting" && this.#isLending) this[Symbol.dispose]();
  }

  frame(frame: Frame): Promise<void> {
    return this.#explained(async () => {
      const obstacle = this.#isLending && await this.#lend(frame);
      if (obstacle) await this.#turnToCopying(obstacle);
      if (!this.#isLending) await this.#copy(frame);
      this.bytes += totalLength(frame.planes.map(({ data }) => data));
    });
  }

  stop(): Promise<void> {
    return this.#explained(() => this.#finishSink());
  }

  [Symbol.dispose](): void {
    this.#sink?.close();
    this.#sink = undefined;
  }

  /** How many of its buffers the camera can spare. */
  get #mostLent(): number {
    return Math.floor(this.#stream.buffers / 2);
  }

  #deviceObstacle(): string | undefined {
    const { handle, capabilities, type } = this.#outlet;
    const { device, io, buffers } = this.#stream;
    if (!queueSupport(handle, capabilities, type).methods.includes("dmabuf")) {
      return "it cannot import buffers";
    }
    if (device === VIRTUAL) return "the virtual camera's buffers are not the kernel's";
    if (io === "read" || io === "userptr") return `buffers of --io ${io} cannot be shared`;
    if (this.#mostLent >= FEWEST_BUFFERS) return undefined;
    return `${device} has ${buffers} buffers, and sharing takes ${2 * FEWEST_BUFFERS}`;
  }

  /** Lends the frame's buffer to the output, or tells why that cannot be. */
  async #lend(frame: Frame): Promise<string | undefined> {
    try {
      if (!frame.dmabufs()) return this.#whyUnshared(frame);
    } catch (error) {
      // An unplugged camera exports nothing. Its run finds that out too, and may get it back.
      if (isGone(error)) return undefined;
      throw explain(error, this.#stream.device);
    }
    const sink = await this.#sinkInLayoutOf(frame);
    const obstacle = layoutObstacle(frame, sink);
    if (obstacle || !await sink.makeRoom(this.#mostLent)) return obstacle;
    const held = frame.hold();
    const fds = held.dmabufs();
    if (!fds) return "plugins hold the buffers that the camera can spare";
    try {
      sink.lend(held, fds);
      return undefined;
    } catch (error) {
      if (!failedWith(error, ERRNO.EINVAL, ERRNO.EFAULT, ERRNO.ENOMEM)) throw error;
      return `it refuses the camera's buffers (${errnoName(error.errno)})`;
    }
  }

  #whyUnshared(frame: Frame): string {
    const [replaced, unexported] = [
      "a plugin replaces the picture",
      "the camera exports no buffers",
    ];
    if (frame.format !== this.#stream.format || !sameSize(frame, this.#stream)) return replaced;
    return this.#hasPlugins ? `${replaced}, or ${unexported}` : unexported;
  }

  async #sinkInLayoutOf(frame: Frame): Promise<Sink> {
    const sink = this.#sink;
    const planes = frame.planes.map(({ stride }) => ({ stride, size: 0 }));
    const strides = planes.map(({ stride }) => stride).join();
    const fits = sink?.format.format === frame.format && sameSize(sink.format, frame) &&
      (strides === this.#askedStrides || hasStridesOf(frame, sink));
    if (fits) return sink;
    this.#askedStrides = strides;
    return await this.#open({ ...this.#stream, planes });
  }

  async #copy(frame: Frame): Promise<void> {
    const { width, height } = frame;
    // Whoever watches the output is spared a change of format wherever converting can do it.
    const kept = this.#sink?.format.format ?? this.#stream.format;
    const format = canConvertTo(kept) ? kept : this.#outlet.nearestFormat(frame.format);
    const colour = format === this.#stream.format ? this.#stream.colour : undefined;
    const sink = this.#sink?.format.format === format && sameSize(this.#sink.format, frame)
      ? this.#sink
      : await this.#open({ format, width, height, colour, field: this.#stream.field });
    await sink.send(frame, stampOf(frame));
  }

  async #turnToCopying(cause: string): Promise<void> {
    this.#context.warn(`Copying each frame to ${this.#outlet.path}: ${cause}`);
    this.#isLending = false;
    await this.#finishSink();
  }

  async #open(intake: Intake): Promise<Sink> {
    const outlet = this.#outlet;
    const wasWriting = this.#sink?.queue.io === "read";
    await this.#finishSink();
    if (wasWriting) outlet.reopen();
    const format = outlet.setIntake(intake);
    const { fps, buffers } = this.#stream;
    if (fps) setRate(outlet.handle, outlet.type, parseRate(fps));
    const settings: SinkSettings = this.#isLending
      ? { ...this.#settings, io: "dmabuf", imports: true, buffers }
      : this.#settings;
    const isCancelled = () => this.#context.summary().ended === "signal";
    return this.#sink = new Sink(outlet, format, settings, isCancelled);
  }

  async #finishSink(): Promise<void> {
    try {
      await this.#sink?.drain();
    } finally {
      this[Symbol.dispose]();
    }
  }

  async #explained(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      throw this.#outlet.explain(error);
    }
  }
}

function hasStridesOf({ planes }: Frame, { format }: Sink): boolean {
  // Compressed frames have no rows, whatever stride a driver states for them.
  return planes.every(({ stride }, index) => !stride || stride === format.planes[index]?.stride);
}

/** Why the output would misread the frame's memory, if it would. */
function layoutObstacle(frame: Frame, sink: Sink): string | undefined {
  const { type, field } = sink.format;
  if (!hasStridesOf(frame, sink)) return "it needs another row padding than the camera gives";
  if (frame.field.startsWith("seq-") && frame.field !== field) return "it needs the fields woven";
  if (isMultiPlanar(type) || frame.data.byteOffset === 0) return undefined;
  return "the camera's pictures start at an offset, which a single-planar output cannot be told";
}

import type { Ending } from "../../base/summary.ts";
import { after } from "../../base/timer.ts";
import { monotonicUs } from "../../ffi/clock.ts";
import { explain } from "../../v4l2/explain.ts";
import type { Frame, FrameRecord, Stream } from "../contract.ts";
import type { Device } from "../device/device.ts";
import { CapturedFrame } from "./frame.ts";
import { Loan } from "./loan.ts";
import type { StreamLimits } from "../../jobs/options.ts";
import type { Buffer } from "../queue/buffer.ts";
import { Streamer } from "./recovery.ts";
import { Timeline } from "../time/timeline.ts";

/** Decides whether a frame, taken at that monotonic instant, is part of the run at all. */
export type Gate = (frame: Frame, instantUs: number) => boolean;

export interface SourceSettings {
  readonly limits: StreamLimits;
  readonly decodes: boolean;
  readonly gate?: Gate;
  /**
   * How long the thread has nothing else to do, where that can be known. The wait for a frame then
   * holds it, and the consumer has to call `watch` before it awaits anything else.
   */
  readonly idleUs?: () => number;
  emit(event: string, details?: Record<string, unknown>): void;
}

/** A device that always has a frame must not keep signals and timers from being seen. */
const SLICE_US = 8000;
/** Nor must waits that hold the thread, though they leave the processor free. */
const BLOCKING_SLICE_US = 100_000;
/** The time between attempts to get a device or its signal back. */
const RETRY_MS = 200;
/** How long after the end a frame taken before it may still arrive, beyond two intervals. */
const GRACE_US = 100_000;
/** Missing frames at the end are worth telling about when they add up to this long. */
const LONG_TAIL_US = 1e6;

/**
 * The frames of one run, damaged ones too, in order and with their times. Call `take` until it
 * gives nothing, then `wait`, for as long as that gives true. Release each frame before the next.
 */
export class FrameSource {
  readonly timeline: Timeline = new Timeline();
  ended: Ending | undefined;
  readonly #device: Device;
  readonly #settings: SourceSettings;
  readonly #streamer: Streamer;
  readonly #onAbort = (): void => this.end("signal");
  #waiter: (() => void) | undefined;
  #toSkip: number;
  #goodFrames = 0;
  #lastTimeUs = 0;
  #sliceEndUs = 0;
  /** When the event loop last had a turn. */
  #yieldedUs = monotonicUs();
  /** When the current run of damaged frames began; 0 after a good one. */
  #damagedSinceUs = 0;
  #isFresh = true;
  #hasWarnedOfStamps = false;

  constructor(device: Device, settings: SourceSettings) {
    this.#device = device;
    this.#settings = settings;
    this.#toSkip = settings.limits.skip;
    this.#streamer = new Streamer(device, settings.limits, {
      decodes: settings.decodes,
      mayBlock: settings.idleUs !== undefined,
      emit: settings.emit,
      wake: () => this.#waiter?.(),
      pause: () => this.#pause(),
    });
    settings.limits.signal?.addEventListener("abort", this.#onAbort);
    if (settings.limits.signal?.aborted) this.end("signal");
  }

  get stream(): Stream {
    return this.#streamer.current.stream;
  }

  /** Gets the buffers, after which `stream` is known. */
  async open(): Promise<void> {
    await this.#explained(() => this.#streamer.allocate());
  }

  async start(): Promise<void> {
    this.timeline.restart(this.stream);
    if (!this.ended) await this.#explained(() => this.#streamer.start());
  }

  end(reason: Ending): void {
    this.ended ??= reason;
    this.#waiter?.();
  }

  take(): CapturedFrame | undefined {
    while (!this.ended) {
      const nowUs = monotonicUs();
      if (nowUs > this.#sliceEndUs) return undefined;
      const buffer = this.#streamer.current.feed.take(nowUs);
      if (!buffer) return undefined;
      this.#followWallClock(nowUs);
      const frame = this.#frameOf(buffer);
      if (this.#admits(frame)) return frame;
      frame.release();
    }
    return undefined;
  }

  /** Waits until there may be a frame. False once the run has ended. */
  async wait(): Promise<boolean> {
    if (this.ended) return false;
    const { feed } = this.#streamer.current;
    const nowUs = monotonicUs();
    if (feed.interruption && feed.backlog.length === 0) await this.#recover();
    else if (feed.backlog.length > 0 || nowUs > this.#sliceEndUs && !feed.isDry) {
      await feed.breathe();
    } else if (this.#blockForFrame(nowUs)) {
      this.#sliceEndUs = monotonicUs() + SLICE_US;
      return true;
    } else await this.#awaitFrame();
    this.#yieldedUs = monotonicUs();
    this.#sliceEndUs = this.#yieldedUs + SLICE_US;
    return !this.ended;
  }

  /** Has frames taken from the driver while the consumer awaits something else. */
  watch(): void {
    this.#streamer.current.feed.watch();
  }

  /** Stops the device. Frames that are held stay valid until `close`. */
  async stop(): Promise<void> {
    this.end("signal");
    await this.#streamer.current?.feed.stop();
  }

  async close(): Promise<void> {
    await this.stop();
    this.#settings.limits.signal?.removeEventListener("abort", this.#onAbort);
    await this.#streamer.close();
  }

  #frameOf(buffer: Buffer): CapturedFrame {
    const { feed, inspector, stream } = this.#streamer.current;
    const status = inspector.inspect(buffer);
    const circumstances = {
      status,
      waiting: feed.burstBehind(buffer),
      slowAtUs: feed.pool.slowAtUs,
    };
    const record = this.timeline.place(buffer, circumstances);
    const { format, colour } = stream;
    const { width, height } = inspector.codedSize ?? stream;
    const shape = { format, width, height, colour, headers: inspector.headers };
    return new CapturedFrame(record, shape, new Loan(feed, buffer, inspector.strides));
  }

  #admits(frame: CapturedFrame): boolean {
    const { limits, gate } = this.#settings;
    this.#watchHealth(frame);
    if (this.#toSkip > 0) {
      this.#toSkip--;
      return false;
    }
    // Half an interval keeps a frame that is due right at the end from counting by jitter.
    if (frame.index > 0 && frame.timeUs + this.timeline.intervalUs / 2 >= limits.durationUs) {
      const isAfterLongLoss = frame.dropped > 0 && this.timeline.starved &&
        limits.durationUs - this.#lastTimeUs > LONG_TAIL_US;
      this.end("duration");
      // Only a frame can carry the count of those lost before it.
      if (!isAfterLongLoss) return false;
    }
    if (gate && !gate(frame, this.timeline.instantUs)) return false;
    this.timeline.accept();
    this.#lastTimeUs = frame.timeUs;
    this.#warnOfStamps(frame);
    if (frame.status === "ok" && ++this.#goodFrames >= limits.frames) this.end("frames");
    return true;
  }

  #watchHealth({ status, dequeuedUs }: FrameRecord): void {
    const { feed, timeoutUs } = this.#streamer.current;
    if (this.#isFresh) {
      this.#isFresh = false;
      try {
        this.#streamer.checkControls();
      } catch (error) {
        feed.interruption ??= { kind: "failed", error };
      }
    }
    this.#damagedSinceUs = status === "ok" ? 0 : this.#damagedSinceUs || dequeuedUs;
    if (status !== "ok" && dequeuedUs - this.#damagedSinceUs > timeoutUs) {
      feed.interruption ??= { kind: "stalled" };
    }
  }

  #warnOfStamps({ timing, timestampUs, index, bytes }: FrameRecord): void {
    if (timing === "driver" || timestampUs === null || this.#hasWarnedOfStamps) return;
    // A buffer that was never filled has no stamp to be wrong.
    if (bytes === 0) return;
    this.#hasWarnedOfStamps = true;
    const message = `The driver's timestamp for frame ${index} cannot be right. ` +
      "Frames like it are timed by their arrival instead";
    this.#settings.emit("warning", { message });
  }

  #followWallClock(nowUs: number): void {
    const stepUs = this.timeline.wallClock.update(nowUs);
    if (stepUs) this.#settings.emit("clock-step", { stepUs });
  }

  /** The time left of the run's duration, which counts from the first frame. */
  #remainingUs(): number {
    return (this.timeline.originUs ?? Infinity) + this.#settings.limits.durationUs - monotonicUs();
  }

  /** Resolves at a wake-up or after `micros`, and tells whether the time ran out. */
  #sleep(micros: number): Promise<boolean> {
    return new Promise((resolve) => {
      const cancel = micros < 1e6 ? after(micros / 1000, () => resolve(true)) : undefined;
      this.#waiter = () => {
        cancel?.();
        this.#waiter = undefined;
        resolve(false);
      };
    });
  }

  #blockForFrame(nowUs: number): boolean {
    const idleUs = this.#settings.idleUs?.() ?? 0;
    const micros = Math.min(idleUs, this.#yieldedUs + BLOCKING_SLICE_US - nowUs);
    // A wait that is bound to end before the frame comes would only be one more wake-up.
    return micros > this.timeline.intervalUs / 2 && this.#streamer.current.feed.block(micros);
  }

  async #awaitFrame(): Promise<void> {
    const { feed } = this.#streamer.current;
    feed.watch();
    const graceUs = GRACE_US + 2 * Math.min(this.timeline.intervalUs, GRACE_US);
    const endUs = monotonicUs() + Math.max(this.#remainingUs(), 0) + graceUs;
    // The feed wakes us at least twice a second, so only the last second needs a timer.
    while (!this.ended && !feed.interruption && feed.backlog.length === 0) {
      if (monotonicUs() < endUs && !await this.#sleep(endUs - monotonicUs())) continue;
      await feed.breathe();
      if (feed.backlog.length > 0) return;
      this.#endInSilence();
    }
  }

  #endInSilence(): void {
    const silenceUs = monotonicUs() - this.timeline.instantUs;
    if (silenceUs > LONG_TAIL_US + 3 * this.timeline.intervalUs) {
      const message = `The camera sent nothing for the last ${(silenceUs / 1e6).toFixed(1)} s`;
      this.#settings.emit("warning", { message });
    }
    this.end("duration");
  }

  async #pause(): Promise<boolean> {
    if (!this.ended) await this.#sleep(RETRY_MS * 1000);
    if (!this.ended && this.#remainingUs() <= 0) this.#endInSilence();
    return !this.ended;
  }

  async #recover(): Promise<void> {
    const { feed, stream: before } = this.#streamer.current;
    if (feed.interruption!.kind === "end-of-stream") {
      this.#settings.emit("end-of-stream");
      return this.end("end-of-stream");
    }
    if (!await this.#streamer.recover(feed.interruption!, this.#damagedSinceUs > 0)) return;
    const { stream } = this;
    this.timeline.restart(stream);
    this.#damagedSinceUs = 0;
    this.#isFresh = true;
    const modeOf = (of: Stream): string => JSON.stringify({ ...of, device: 0, buffers: 0 });
    if (modeOf(stream) !== modeOf(before)) this.#settings.emit("mode-changed", { stream });
  }

  async #explained(step: () => unknown): Promise<void> {
    try {
      await step();
    } catch (error) {
      throw explain(error, this.#device.path);
    }
  }
}

import { BUF_FLAG } from "../../v4l2/abi.ts";
import { fieldName } from "../../v4l2/format.ts";
import { flagNames } from "../../v4l2/struct.ts";
import type { FrameRecord, Stream } from "../contract.ts";
import type { Buffer } from "../queue/buffer.ts";
import { InstantChooser } from "./instants.ts";
import { LossCounter } from "./losses.ts";
import { sourceOf, StampJudge } from "./stamps.ts";
import { WallClock } from "./wall_clock.ts";

const { KEYFRAME, PFRAME, BFRAME, ERROR, LAST } = BUF_FLAG;
const LOGGED_FLAGS = { KEYFRAME, PFRAME, BFRAME, ERROR, LAST };
const LOGGED_MASK = KEYFRAME | PFRAME | BFRAME | ERROR | LAST;
const NO_FLAGS: readonly string[] = Object.freeze([]);

/** How a buffer came in. */
export interface Delivery {
  readonly status: FrameRecord["status"];
  /** Buffers that came in one burst with it, and wait behind it. */
  readonly waiting: number;
  /** When the consumer was last slower than the camera. */
  readonly slowAtUs: number;
}

/** Gives each buffer its place in time, across restarts of the stream. */
export class Timeline {
  readonly wallClock: WallClock = new WallClock();
  /** The monotonic instant of `timeUs` 0. */
  originUs: number | undefined;
  /** The nominal time between frames; 0 when it is unknown. */
  intervalUs = 0;
  /** Whether the losses before the last frame came from our being late with buffers. */
  starved = false;
  /** How fast the camera's own clock runs, where it is in use. */
  driftPpm: number | null = null;
  readonly #stamps = new StampJudge();
  readonly #instants = new InstantChooser();
  #losses = new LossCounter(0, false);
  #stream: Stream | undefined;
  #index = 0;

  /** The last frame's instant on the monotonic clock. */
  get instantUs(): number {
    return this.#instants.instantUs;
  }

  /** Starts anew with the sequence. The time without a stream is a gap, not a loss. */
  restart(stream: Stream): void {
    this.#stream = stream;
    this.#instants.restart();
    this.intervalUs = stream.fps ? 1e6 / stream.fps : 0;
    this.#losses = new LossCounter(this.intervalUs, stream.field === "alternate");
  }

  /** The record that a buffer has if it is then accepted. Every buffer has to pass through here. */
  place(buffer: Buffer, { status, waiting, slowAtUs }: Delivery): FrameRecord {
    const stamps = this.#stamps;
    const previousUs = stamps.instantUs;
    stamps.judge(buffer, this.intervalUs, this.wallClock.offsetUs);
    this.#instants.choose(buffer.exposureUs, stamps.instantUs, this.intervalUs);
    const { instantUs, isExposure } = this.#instants;
    const { sequence, flags, dequeuedUs } = buffer;
    const isStamped = stamps.timing === "driver";
    this.starved = isStamped
      ? buffer.queuedUs > previousUs + this.intervalUs / 2
      : slowAtUs > Math.min(previousUs, buffer.queuedUs - this.intervalUs) && slowAtUs > 0;
    let bytes = 0;
    for (const plane of buffer.planes) bytes += plane.bytesUsed - plane.dataOffset;
    // After a USB error uvcvideo gives back every buffer unfilled, with a sequence of 0.
    const isUnfilled = bytes === 0 && status === "error" && sequence === 0 && !isStamped;
    const lost = isUnfilled ? 0 : this.#losses.count({
      sequence: sequence === null ? null : sequence - buffer.spareNumbers,
      instantUs: stamps.instantUs,
      isStamped,
      starved: this.starved,
      waiting,
    });
    return {
      index: this.#index,
      sequence,
      timeUs: this.timeOf(instantUs),
      utc: this.wallClock.utc(instantUs),
      instantUs,
      timestampUs: buffer.timestampUs,
      clock: stamps.clock,
      source: sourceOf(flags),
      dequeuedUs,
      timing: isExposure ? "camera" : stamps.timing,
      bytes,
      dropped: this.#index === 0 ? 0 : lost + buffer.unsent,
      status,
      field: buffer.field ? fieldName(buffer.field) : this.#stream!.field,
      flags: flags & LOGGED_MASK ? flagNames(LOGGED_FLAGS, flags) : NO_FLAGS,
      timecode: buffer.timecode,
      notes: {},
      skippedBy: undefined,
    };
  }

  /** Makes the buffer last placed part of the recording. */
  accept(): void {
    this.originUs ??= this.instantUs;
    this.#index++;
  }

  /** A monotonic instant on the timeline; 0 until the first frame. */
  timeOf(instantUs: number): number {
    return instantUs - (this.originUs ?? instantUs);
  }
}

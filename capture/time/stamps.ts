import { BUF_FLAG } from "../../v4l2/abi.ts";
import type { FrameRecord } from "../contract.ts";

/** What is known of a buffer's time. */
export interface Stamped {
  readonly flags: number;
  readonly timestampUs: number | null;
  readonly laterUs?: number;
  readonly queuedUs: number;
  readonly dequeuedUs: number;
}

/** An exposure may begin this long before the driver has a buffer for it. */
const EARLY_US = 500_000;
/** Drivers that predict the end of a frame stamp a little ahead. */
const AHEAD_US = 50_000;
/** Two frames may share a stamp that is this fresh: the clock's step is a microsecond. */
const FRESH_US = 1000;

export function sourceOf(flags: number): FrameRecord["source"] {
  const isStart = (flags & BUF_FLAG.TSTAMP_SRC_MASK) === BUF_FLAG.TSTAMP_SRC_SOE;
  return isStart ? "start-of-exposure" : "end-of-frame";
}

function statedClock(flags: number): FrameRecord["clock"] {
  const clock = flags & BUF_FLAG.TIMESTAMP_MASK;
  if (clock === BUF_FLAG.TIMESTAMP_MONOTONIC) return "monotonic";
  return clock === BUF_FLAG.TIMESTAMP_COPY ? "copy" : "unknown";
}

/** Finds when each frame was taken: by the driver's stamp if that can be right, else by arrival. */
export class StampJudge {
  /** The last frame's instant on the monotonic clock. It always rises. */
  instantUs = -Infinity;
  clock: FrameRecord["clock"] = "unknown";
  timing: "driver" | "dequeue" = "driver";
  #lastStampUs = -Infinity;
  /** The least delay seen from a sound stamp to the dequeue. */
  #transitUs: number | undefined;

  judge(buffer: Stamped, intervalUs: number, wallOffsetUs: number): void {
    const { timestampUs, dequeuedUs, laterUs = 0 } = buffer;
    const earliest = buffer.queuedUs - EARLY_US - 2 * intervalUs;
    const latest = dequeuedUs + AHEAD_US + intervalUs;
    let stampUs = (timestampUs || NaN) + laterUs;
    this.clock = statedClock(buffer.flags);
    const isOnTime = stampUs >= earliest && stampUs <= latest;
    if (!isOnTime && stampUs - wallOffsetUs >= earliest && stampUs - wallOffsetUs <= latest) {
      stampUs -= wallOffsetUs;
      this.clock = "realtime";
    }
    const isRising = stampUs > this.instantUs ||
      (stampUs >= this.#lastStampUs && Math.abs(dequeuedUs - stampUs) < FRESH_US);
    const isSound = (isOnTime || this.clock === "realtime") && isRising;
    this.timing = isSound ? "driver" : "dequeue";
    if (isSound) {
      this.#lastStampUs = stampUs;
      this.#transitUs = Math.min(this.#transitUs ?? Infinity, dequeuedUs - stampUs + laterUs);
    }
    // Less the usual delay, so that such a frame keeps its place among soundly stamped ones.
    const instantUs = isSound ? stampUs : dequeuedUs - (this.#transitUs ?? 0) + laterUs;
    this.instantUs = Math.max(instantUs, this.instantUs + 1);
  }
}

import type { V4capError } from "../base/errors.ts";
import type { Ending } from "../base/summary.ts";
import { DEFAULT_TIMEOUT_US } from "../capture/stream/active_stream.ts";
import { cannotWrite } from "./bytes/write_errors.ts";
import type { Lack } from "./encode/picture_selector.ts";
import type { Plan } from "./plan.ts";

/** Longer than cameras are known to leave between keyframes. */
const LONGEST_KEYFRAME_WAIT_US = 30e6;

const CAUSES: Readonly<Record<Lack, string>> = {
  headers: "the camera sends H.264 without its headers (SPS and PPS). Where `v4cap controls` " +
    "lists it, add --set repeat_sequence_header=1. If not, use another --format",
  keyframe: "the camera sent no H.264 keyframe with its headers. Wait longer, take the first " +
    "picture with --skip 0, add --set repeat_sequence_header=1, or use another --format",
  field:
    "the camera sent no two fields that make a picture. Write them as they are with --assume field=none",
};

/** Sees to it that a run which writes nothing ends, and says why. */
export class PictureWait {
  readonly #plan: Plan;
  #hasWritten = false;
  #hasPluginSkipped = false;
  /** Since when frames have come that made no picture, and what they lack. */
  #waiting: { readonly sinceUs: number; lack: Lack } | undefined;

  constructor(plan: Plan) {
    this.#plan = plan;
  }

  noteWritten(): void {
    this.#hasWritten = true;
    this.#waiting = undefined;
  }

  noteSkip(): void {
    this.#hasPluginSkipped = true;
    this.#waiting = undefined;
  }

  /** Throws once that has gone on for too long. A recording that has begun waits for as long as it takes. */
  noteLack(lack: Lack, timeUs: number): void {
    const { isStills, timeoutUs } = this.#plan;
    const { sinceUs } = this.#waiting = { sinceUs: timeUs, ...this.#waiting, lack };
    const usualUs = lack === "keyframe" ? LONGEST_KEYFRAME_WAIT_US : DEFAULT_TIMEOUT_US;
    const isOver = timeUs - sinceUs > (timeoutUs ?? usualUs);
    if (isOver && (isStills || !this.#hasWritten)) throw this.#failure();
  }

  /** Throws or warns if a run that ended in this way has written nothing. */
  explainEmpty(ended: Ending | null, warn: (message: string) => void): void {
    if (this.#hasWritten) return;
    const isComplete = ended === "frames" || ended === "duration" || ended === "end-of-stream";
    if (ended === "plugin" || (isComplete && this.#hasPluginSkipped)) {
      warn("No frame reached the output, so nothing was written");
    } else if (isComplete) throw this.#failure();
    // Any other end has a reason of its own.
    else if (this.#waiting && ended !== "error") warn(this.#failure().message);
  }

  #failure(): V4capError {
    const cause = this.#waiting
      ? CAUSES[this.#waiting.lack]
      : "the stream ended before its first good frame";
    return cannotWrite(this.#plan.name, cause);
  }
}

import type { Ending } from "../../base/summary.ts";
import type { Frame, Stream } from "../../capture/contract.ts";
import { isOneField, type Picture } from "../../media/picture.ts";
import { findFormat } from "../../media/pixels/formats.ts";
import type { Plan } from "../plan.ts";
import type { FieldPairs } from "./field_pairs.ts";
import { H264Roles } from "./h264_roles.ts";

const OUT_OF_ORDER = "A plugin passed on frames twice or out of order. " +
  "Each is written one frame interval after the one before";

/** A whole picture that is to be written. */
export interface SelectedPicture {
  /** The frame itself, unless it took two to make the picture. */
  readonly picture: Picture;
  readonly timeUs: number;
  readonly utc: string;
  readonly instantUs: number;
  readonly keyframe: boolean;
  /** Whether pictures are known to be missing just before it. */
  readonly followsGap: boolean;
  /** Whether a plugin has held frames back since the picture before. */
  readonly followsSkip: boolean;
}

/** Finds the pictures in a run's frames: fields are paired, and H.264 starts at a keyframe. */
export class PictureSelector {
  readonly #plan: Plan;
  readonly #warn: (message: string) => void;
  readonly #h264: H264Roles;
  #fieldPairs: FieldPairs | undefined;
  #nextIndex: number | undefined;
  #followsGap = false;
  #followsSkip = false;
  #lastUs = -Infinity;

  constructor(plan: Plan, warn: (message: string) => void) {
    this.#plan = plan;
    this.#warn = warn;
    this.#h264 = new H264Roles(plan, warn);
  }

  /** For pictures that are missing although no frame was counted as lost. */
  expectGap(): void {
    this.#followsGap = true;
  }

  noteSkip(): void {
    this.#followsSkip = true;
  }

  /** The picture that this frame completes, if it does. */
  async select(frame: Frame, stream: Stream): Promise<SelectedPicture | undefined> {
    this.#followsGap ||= frame.dropped > 0 || frame.index !== (this.#nextIndex ?? frame.index);
    this.#nextIndex = frame.index + 1;
    const isAsItComes = this.#plan.type === "raw";
    if (!isAsItComes && findFormat(frame.format)?.kind === "h264") {
      const role = this.#h264.roleOf(frame);
      return role === "useless" ? undefined : this.#selected(frame, frame, stream, role === "key");
    }
    // A stream of one field alone is pictures as they are. Any other may turn to alternate fields.
    if (isAsItComes || !isOneField(frame) || isOneField(stream)) {
      return this.#selected(frame, frame, stream);
    }
    this.#fieldPairs ??= new (await import("./field_pairs.ts")).FieldPairs();
    const pair = await this.#fieldPairs.add(frame);
    return pair && this.#selected(pair.picture, pair.first, stream);
  }

  /** Says why a run that ended in this way has written nothing, unless that goes without saying. */
  explainEmpty(ended: Ending | null): void {
    const isAtLimit = ended === "frames" || ended === "duration";
    if (this.#h264.isWaiting) {
      const error = this.#h264.noKeyframe("Capture for longer");
      // Any other end has a reason of its own, which the exit status is for.
      if (isAtLimit) throw error;
      if (ended !== "error") this.#warn(error.message);
    } else if (isAtLimit || ended === "plugin") {
      this.#warn("No frame reached the output, so nothing was written");
    }
  }

  #selected(picture: Picture, first: Frame, { fps }: Stream, keyframe = true): SelectedPicture {
    const [followsGap, followsSkip] = [this.#followsGap, this.#followsSkip];
    this.#followsGap = this.#followsSkip = false;
    // Players need times that rise.
    const isInOrder = first.timeUs > this.#lastUs || this.#plan.isStills;
    if (!isInOrder) this.#warn(OUT_OF_ORDER);
    this.#lastUs = isInOrder ? first.timeUs : this.#lastUs + Math.ceil(1e6 / (fps ?? 30));
    const [timeUs, instantUs] = [this.#lastUs, first.instantUs + this.#lastUs - first.timeUs];
    return { picture, timeUs, instantUs, utc: first.utc, keyframe, followsGap, followsSkip };
  }
}

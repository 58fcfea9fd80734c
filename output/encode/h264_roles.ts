import type { Frame } from "../../capture/contract.ts";
import { scanH264 } from "../../media/h264.ts";
import { cannotWrite } from "../bytes/write_errors.ts";
import type { Plan } from "../plan.ts";

const ONLY_KEYFRAMES = "Stills from H.264 are taken from keyframes alone: use --format to get more";
/** Longer than cameras are known to leave between keyframes. A snap has no other end. */
const LONGEST_KEYFRAME_WAIT_US = 30e6;

/** Tells which H.264 frames can be written: one is of use only after headers and a keyframe. */
export class H264Roles {
  readonly #plan: Plan;
  readonly #warn: (message: string) => void;
  /** The size of the pictures since the keyframe that they build on. */
  #decodableSize: string | undefined;
  /** When the first of the pictures came that were left out since the last one written. */
  #waitsSinceUs: number | undefined;

  constructor(plan: Plan, warn: (message: string) => void) {
    this.#plan = plan;
    this.#warn = warn;
  }

  /** Whether pictures have been left out since the last one written. */
  get isWaiting(): boolean {
    return this.#waitsSinceUs !== undefined;
  }

  roleOf({ data, headers, width, height, timeUs }: Frame): "key" | "dependent" | "useless" {
    const contents = scanH264(data);
    if (!contents?.hasPicture) return "useless";
    const size = `${width}x${height}`;
    if (contents.keyframe && areComplete(headers)) {
      this.#decodableSize = size;
      this.#waitsSinceUs = undefined;
      return "key";
    }
    if (size === this.#decodableSize) {
      if (!this.#plan.isStills) return "dependent";
      this.#warn(ONLY_KEYFRAMES);
    }
    this.#waitsSinceUs ??= timeUs;
    if (this.#plan.isStills && timeUs - this.#waitsSinceUs > LONGEST_KEYFRAME_WAIT_US) {
      throw this.noKeyframe("Take the first picture with --skip 0");
    }
    return "useless";
  }

  noKeyframe(advice: string): Error {
    const cause = "the camera sent no H.264 keyframe with its headers";
    return cannotWrite(this.#plan.name, `${cause}. ${advice}, or use another --format`);
  }
}

function areComplete(headers: Uint8Array | undefined): boolean {
  const contents = headers && scanH264(headers);
  return Boolean(contents?.sps.length && contents.pps.length);
}

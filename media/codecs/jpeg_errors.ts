import { DamagedFrameError } from "../../base/damage.ts";
import { V4capError } from "../../base/errors.ts";

/** One JPEG is cut off, garbled or has lost data. The next may be sound. */
export class DamagedJpegError extends DamagedFrameError {
  override readonly name = "DamagedJpegError";

  constructor(damage: string, options?: ErrorOptions) {
    super(`Cannot decode the JPEG: ${damage}`, options);
  }
}

/** A JPEG is sound, but of a kind that the codec in use cannot decode. The next will be too. */
export class UnsupportedJpegError extends V4capError {
  constructor(kind: string, advice: string, options?: ErrorOptions) {
    super("unsupported", `Cannot decode a JPEG with ${kind}: ${advice}`, options);
  }
}

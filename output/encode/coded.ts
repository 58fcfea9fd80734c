import type { Picture } from "../../media/picture.ts";

/** A picture as it will be stored. */
export interface Coded extends Omit<Picture, "planes"> {
  readonly parts: readonly Uint8Array[];
  /** Lets a later picture have the memory of the parts. It may be called more than once. */
  readonly recycle?: () => void;
}

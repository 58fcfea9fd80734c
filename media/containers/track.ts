import type { Colour, Field } from "../picture.ts";

/** What is the same for every frame of a file. */
export interface Track {
  /** The V4L2 fourcc of the frames as they are stored. */
  readonly format: string;
  readonly width: number;
  readonly height: number;
  readonly colour: Colour;
  readonly field: Field;
}

/** One frame, ready to be stored. */
export interface Packet {
  readonly track: Track;
  readonly parts: readonly Uint8Array[];
  /** Whether a decoder can start here. */
  readonly keyframe: boolean;
  /** H.264 only: the SPS and PPS in force, in Annex B form. */
  readonly headers?: Uint8Array;
  /** Lets a later packet have the memory of the parts. It may be called more than once. */
  readonly recycle?: () => void;
}

/** Which field of a woven picture came first; `undefined` if it is progressive. */
export function firstField({ field, height }: Track): "top" | "bottom" | undefined {
  if (field === "interlaced-tb" || field === "seq-tb") return "top";
  if (field === "interlaced-bt" || field === "seq-bt") return "bottom";
  // V4L2 leaves this one to the TV standard: the 525-line ones send the bottom field first.
  if (field === "interlaced") return height === 480 || height === 486 ? "bottom" : "top";
  return undefined;
}

/** A packet's place in its file. */
export interface Timing {
  /** From the file's first frame. */
  readonly timeUs: number;
  /** Whether frames are known to be missing just before this one. */
  readonly followsGap: boolean;
}

/** One or more stretches of a file, each in parts. A file can end after any of them. */
export type Records = readonly (readonly Uint8Array[])[];

/** Turns the packets of one track into the bytes of one file. */
export interface Muxer {
  /** What to append for a packet. */
  add(packet: Packet, timing: Timing): Records;
  /** What to append at the end, and what to write over at earlier offsets where that can be done. */
  finish?(): { readonly tail: readonly Uint8Array[]; readonly patches: Map<number, Uint8Array> };
}

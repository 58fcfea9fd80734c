import type { Colour, Field } from "../picture.ts";

/** What is the same for every picture of a file. */
export interface VideoTrack {
  readonly kind: "video";
  /** The V4L2 fourcc of the frames as they are stored. */
  readonly format: string;
  readonly width: number;
  readonly height: number;
  readonly colour: Colour;
  readonly field: Field;
  /** The nominal rate, if there is one. */
  readonly fps: number | null;
  /** H.264 only: the SPS and PPS in force, in Annex B form. */
  readonly headers?: Uint8Array;
}

/** Interleaved, signed 16-bit samples, the low byte first. */
export interface AudioTrack {
  readonly kind: "audio";
  readonly rate: number;
  readonly channels: number;
}

/** A file has one track of each kind at most. */
export type Track = VideoTrack | AudioTrack;

/** Coded bytes, ready to be stored. */
export interface Packet<Of extends Track = Track> {
  readonly track: Of;
  /** The presentation time, on the run's timeline. */
  readonly timeUs: number;
  readonly parts: readonly Uint8Array[];
  /** Whether a decoder can start here. */
  readonly keyframe: boolean;
  /** Whether packets of its track are known to be missing just before it. */
  readonly followsGap: boolean;
}

/** Which field of a woven picture came first; `undefined` if it is progressive. */
export function firstField({ field, height }: VideoTrack): "top" | "bottom" | undefined {
  if (field === "interlaced-tb" || field === "seq-tb") return "top";
  if (field === "interlaced-bt" || field === "seq-bt") return "bottom";
  // V4L2 leaves this one to the TV standard: the 525-line ones send the bottom field first.
  if (field === "interlaced") return height === 480 || height === 486 ? "bottom" : "top";
  return undefined;
}

/** What a file says of itself. */
export interface FileInfo {
  /** The video first. */
  readonly tracks: readonly [VideoTrack] | readonly [VideoTrack, AudioTrack];
  readonly camera: string;
  /** Where the file's own timeline starts: on the run's, and on the wall clock. */
  readonly startUs: number;
  readonly utc: string;
}

/** One or more pieces of a file, each in parts. A file can end after any of them. */
export type Records = readonly (readonly Uint8Array[])[];

/** Turns packets into the bytes of one file. */
export interface Muxer {
  /** What to append for a packet. */
  add(packet: Packet): Records;
  /** What to append at the end, and what to write over at earlier offsets where that can be done. */
  finish?(): { readonly tail: readonly Uint8Array[]; readonly patches: Map<number, Uint8Array> };
}

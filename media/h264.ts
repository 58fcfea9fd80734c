// H.264 as cameras send it: NAL units behind start codes (Annex B of the standard).

import { joinBytes } from "./bytes.ts";
import { NAL, nalType } from "./h264/nal_types.ts";
import { recoveryFrameCount } from "./h264/sei.ts";

const START_CODE = Uint8Array.of(0, 0, 0, 1);

/** What one buffer of an H.264 stream holds. */
export interface H264Contents {
  /** The sequence parameter sets before the picture, as views without start codes. */
  readonly sps: Uint8Array[];
  /** The picture parameter sets, likewise. */
  readonly pps: Uint8Array[];
  /** Whether a decoder can start here. */
  readonly keyframe: boolean;
  /** False for a buffer of headers alone. */
  readonly hasPicture: boolean;
}

/** The offset after the next start code, or -1. */
export function nextUnit(bytes: Uint8Array, from: number): number {
  // A byte above 1 is no part of a start code, so most steps are of three.
  for (let at = from + 2; at < bytes.length; at += bytes[at] === 0 ? 1 : 3) {
    if (bytes[at] === 1 && bytes[at - 1] === 0 && bytes[at - 2] === 0) return at + 1;
  }
  return -1;
}

/** The unit from `start` up to the one at `next`, less the zeros that pad it. */
function unitBetween(bytes: Uint8Array, start: number, next: number): Uint8Array {
  let end = next < 0 ? bytes.length : next - 3;
  while (end > start && bytes[end - 1] === 0) end--;
  return bytes.subarray(start, end);
}

/** Reads a buffer up to its first slice. Gives `undefined` when it is not H.264. */
export function scanH264(bytes: Uint8Array): H264Contents | undefined {
  const sps: Uint8Array[] = [];
  const pps: Uint8Array[] = [];
  let recovers = false;
  let start = nextUnit(bytes, 0);
  if (start < 0) return undefined;
  while (start >= 0) {
    const header = bytes[start];
    if (header === undefined || header & 0x80) return undefined;
    const type = nalType(header);
    if (type >= NAL.SLICE && type <= NAL.IDR_SLICE) {
      if (start + 1 === bytes.length) return undefined;
      return { sps, pps, keyframe: type === NAL.IDR_SLICE || recovers, hasPicture: true };
    }
    const next = nextUnit(bytes, start);
    const unit = unitBetween(bytes, start, next);
    if (type === NAL.SPS) {
      if (unit.length < 5 || unit.length > 0xffff) return undefined;
      sps.push(unit);
    } else if (type === NAL.PPS) {
      if (unit.length < 2 || unit.length > 0xffff) return undefined;
      pps.push(unit);
    } else if (type === NAL.SEI && recoveryFrameCount(unit) !== undefined) {
      // Encoders with open groups or gradual refresh send an IDR picture only once.
      recovers = true;
    }
    start = next;
  }
  return { sps, pps, keyframe: false, hasPicture: false };
}

/** Every NAL unit of a buffer, as views without start codes. */
export function splitH264(bytes: Uint8Array): Uint8Array[] {
  const units: Uint8Array[] = [];
  for (let start = nextUnit(bytes, 0); start >= 0;) {
    const next = nextUnit(bytes, start);
    const unit = unitBetween(bytes, start, next);
    if (unit.length > 0) units.push(unit);
    start = next;
  }
  return units;
}

/** The units behind start codes, in memory of their own. */
export function annexB(nals: readonly Uint8Array[]): Uint8Array {
  return joinBytes(nals.flatMap((nal) => [START_CODE, nal]));
}

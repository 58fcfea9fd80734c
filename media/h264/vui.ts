// The video usability information of a sequence parameter set (annex E of the standard).

import type { Colour } from "../picture.ts";
import { type BitReader, unlessMalformed } from "./bits.ts";

/** What a stream says about how to show it. What it leaves open is absent. */
export interface Vui {
  /** Only the keys that the stream states and that `Colour` has a name for. */
  readonly colour: Partial<Colour>;
  /** The shape of a pixel. */
  readonly sampleAspect?: { readonly width: number; readonly height: number };
  /** The most frames that come before any one frame and are shown after it. */
  readonly maxReorderFrames?: number;
}

const EXPLICIT_ASPECT = 255;
// deno-fmt-ignore
const ASPECTS: readonly (readonly [number, number])[] = [
  [0, 0], [1, 1], [12, 11], [10, 11], [16, 11], [40, 33], [24, 11], [20, 11], [32, 11], [80, 33],
  [18, 11], [15, 11], [64, 33], [160, 99], [4, 3], [3, 2], [2, 1],
];

const SPACES: Readonly<Record<number, Colour["space"]>> = {
  1: "rec709",
  4: "470-system-m",
  5: "470-system-bg",
  6: "smpte170m",
  7: "smpte240m",
  9: "bt2020",
  11: "dci-p3",
};

/** BT.601 and BT.2020 have the curve of BT.709 under numbers of their own. */
const TRANSFERS: Readonly<Record<number, Colour["transfer"]>> = {
  1: "709",
  6: "709",
  7: "smpte240m",
  8: "none",
  13: "srgb",
  14: "709",
  15: "709",
  16: "smpte2084",
};

const ENCODINGS: Readonly<Record<number, Colour["encoding"]>> = {
  1: "709",
  5: "601",
  6: "601",
  7: "smpte240m",
  9: "bt2020",
  10: "bt2020-const-lum",
};

/** Reads from `vui_parameters_present_flag` on. Some encoders cut it short: what came is kept. */
export function readVui(bits: BitReader): Vui {
  let vui: Vui = { colour: {} };
  unlessMalformed(() => {
    if (!bits.flag()) return;
    vui = { ...vui, sampleAspect: readSampleAspect(bits) };
    if (bits.flag()) bits.flag(); // overscan
    vui = { ...vui, colour: readColour(bits) };
    if (bits.flag()) bits.skipCodes(2); // chroma location
    skipTiming(bits);
    vui = { ...vui, maxReorderFrames: readMaxReorderFrames(bits) };
  });
  return vui;
}

function readSampleAspect(bits: BitReader): Vui["sampleAspect"] {
  if (!bits.flag()) return undefined;
  const code = bits.read(8);
  const [width, height] = code === EXPLICIT_ASPECT
    ? [bits.read(16), bits.read(16)]
    : ASPECTS[code] ?? [0, 0];
  return width > 0 && height > 0 ? { width, height } : undefined;
}

function readColour(bits: BitReader): Partial<Colour> {
  if (!bits.flag()) return {};
  bits.read(3); // video format
  const range = bits.flag() ? "full" : "limited";
  if (!bits.flag()) return { range };
  const space = SPACES[bits.read(8)];
  const transfer = TRANSFERS[bits.read(8)];
  const encoding = ENCODINGS[bits.read(8)];
  return { range, ...space && { space }, ...transfer && { transfer }, ...encoding && { encoding } };
}

function skipTiming(bits: BitReader): void {
  if (bits.flag()) bits.read(65); // tick, time scale, fixed rate
  const hasNalHrd = skipHrd(bits);
  const hasVclHrd = skipHrd(bits);
  if (hasNalHrd || hasVclHrd) bits.flag(); // low delay
  bits.flag(); // picture structure
}

/** Gives whether there were parameters of a hypothetical reference decoder. */
function skipHrd(bits: BitReader): boolean {
  if (!bits.flag()) return false;
  const schedules = bits.unsigned(31) + 1;
  bits.read(8); // scales
  for (let i = 0; i < schedules; i++) {
    bits.skipCodes(2); // bit rate, buffer size
    bits.flag(); // constant rate
  }
  bits.read(20); // lengths of delays
  return true;
}

function readMaxReorderFrames(bits: BitReader): number | undefined {
  if (!bits.flag()) return undefined;
  bits.flag(); // motion over the edges
  bits.skipCodes(4); // limits on sizes and motion
  return bits.unsigned(16);
}

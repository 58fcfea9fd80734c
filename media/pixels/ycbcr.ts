// The Y'CbCr encodings, in both directions.

import type { Colour } from "../picture.ts";
import type { Subsampling } from "./layout.ts";
import { type Levels, scaleOf } from "./levels.ts";
import type { SampleArray, Samples } from "./samples.ts";

/** An encoding, less the aliases that share another's arithmetic. */
export type Matrix = "601" | "709" | "bt2020" | "bt2020-const-lum" | "smpte240m";

/** Three channels and what their numbers mean. */
export interface Ycbcr {
  readonly channels: readonly [Samples, Samples, Samples];
  readonly subsampling: Subsampling;
  readonly matrix: Matrix;
  readonly levels: Levels;
}

/** The shares of red and of blue in luma. */
const WEIGHTS: Readonly<Record<Matrix, readonly [number, number]>> = {
  "601": [0.299, 0.114],
  "709": [0.2126, 0.0722],
  "bt2020": [0.2627, 0.0593],
  "bt2020-const-lum": [0.2627, 0.0593],
  "smpte240m": [0.2122, 0.0865],
};

/** The arithmetic behind a colour's encoding. */
export function matrixOf({ encoding }: Colour): Matrix {
  if (encoding === "xv709") return "709";
  return encoding === "xv601" || encoding === "hsv180" || encoding === "hsv256" ? "601" : encoding;
}

/** Fills `rgb` with full-range triples of `bits`. */
export function ycbcrToRgb(source: Ycbcr, rgb: SampleArray, bits: number): void {
  const isPlain = bits === 8 && source.levels.bits === 8 && source.matrix !== "bt2020-const-lum";
  const convertRow = isPlain ? fixedPointRows(source, rgb) : exactRows(source, rgb, bits);
  for (let y = 0; y < source.channels[0].height; y++) convertRow(y);
}

/** The usual case, in 16.16 fixed point. */
function fixedPointRows({ channels, subsampling, matrix, levels }: Ycbcr, rgb: SampleArray) {
  const [red, blue] = WEIGHTS[matrix];
  const { zero, span } = scaleOf(levels);
  const chromaGain = 2 * 255 * 65536 / scaleOf({ ...levels, isChroma: true }).span;
  const gains = Int32Array.of(
    255 * 65536 / span,
    chromaGain * (1 - red),
    chromaGain * (1 - red) * red / (1 - red - blue),
    chromaGain * (1 - blue) * blue / (1 - red - blue),
    chromaGain * (1 - blue),
  );
  const clamped = new Uint8ClampedArray(rgb.buffer, rgb.byteOffset, rgb.length);
  return (y: number) => fixedPointRow(channels, subsampling, zero | 0, gains, y, clamped);
}

function fixedPointRow(
  [luma, cb, cr]: Ycbcr["channels"],
  subsampling: Subsampling,
  black: number,
  gains: Int32Array,
  y: number,
  rgb: Uint8ClampedArray,
): void {
  const lumaGain = gains[0]!, crToRed = gains[1]!, crToGreen = gains[2]!;
  const cbToGreen = gains[3]!, cbToBlue = gains[4]!;
  const { data: lumas, step: lumaStep, width } = luma;
  const { data: cbs, step: chromaStep } = cb, crs = cr.data;
  const chromaRow = Math.floor(y / subsampling.y), shared = subsampling.x;
  let lumaAt = y * luma.stride, cbAt = chromaRow * cb.stride, crAt = chromaRow * cr.stride;
  for (let x = 0, out = y * width * 3; x < width; cbAt += chromaStep, crAt += chromaStep) {
    const u = cbs[cbAt]! - 128, v = crs[crAt]! - 128;
    const red = Math.imul(v, crToRed) + 32768;
    const green = 32768 - Math.imul(v, crToGreen) - Math.imul(u, cbToGreen);
    const blue = Math.imul(u, cbToBlue) + 32768;
    for (const end = Math.min(width, x + shared); x < end; x++, lumaAt += lumaStep, out += 3) {
      const grey = Math.imul(lumas[lumaAt]! - black, lumaGain);
      rgb[out] = (grey + red) >> 16;
      rgb[out + 1] = (grey + green) >> 16;
      rgb[out + 2] = (grey + blue) >> 16;
    }
  }
}

// Constant luminance weighs linear light, and scales each sign of each colour difference apart.
const CB_SCALES = { below: 1.9404, above: 1.5816 };
const CR_SCALES = { below: 1.7184, above: 0.9936 };
const toLinear = (v: number) => v < 0.081 ? v / 4.5 : ((v + 0.099) / 1.099) ** (1 / 0.45);
const fromLinear = (v: number) => v < 0.018 ? v * 4.5 : 1.099 * v ** 0.45 - 0.099;

/** Deep samples and constant luminance, in floating point. */
function exactRows(source: Ycbcr, rgb: SampleArray, bits: number) {
  const { channels: [luma, cb, cr], subsampling, matrix, levels } = source;
  const [redShare, blueShare] = WEIGHTS[matrix];
  const greenShare = 1 - redShare - blueShare;
  const [lumaScale, chromaScale] = [scaleOf(levels), scaleOf({ ...levels, isChroma: true })];
  const top = 2 ** bits - 1;
  const quantize = (value: number) => Math.min(1, Math.max(0, value)) * top + 0.5;
  const chromaAt = ({ data, stride, step }: Samples, x: number, y: number) =>
    (data[(y / subsampling.y | 0) * stride + (x / subsampling.x | 0) * step]! - chromaScale.zero) /
    chromaScale.span;

  return (y: number) => {
    for (let x = 0, out = y * luma.width * 3; x < luma.width; x++, out += 3) {
      const grey = (luma.data[y * luma.stride + x * luma.step]! - lumaScale.zero) / lumaScale.span;
      const u = chromaAt(cb, x, y), v = chromaAt(cr, x, y);
      let red, green, blue;
      if (matrix === "bt2020-const-lum") {
        red = grey + v * (v > 0 ? CR_SCALES.above : CR_SCALES.below);
        blue = grey + u * (u > 0 ? CB_SCALES.above : CB_SCALES.below);
        const rest = toLinear(grey) - redShare * toLinear(red) - blueShare * toLinear(blue);
        green = fromLinear(rest / greenShare);
      } else {
        red = grey + v * 2 * (1 - redShare);
        blue = grey + u * 2 * (1 - blueShare);
        green = (grey - redShare * red - blueShare * blue) / greenShare;
      }
      rgb[out] = quantize(red);
      rgb[out + 1] = quantize(green);
      rgb[out + 2] = quantize(blue);
    }
  };
}

/** Encodes full-range 8-bit RGB into `planes`: all of Y, then all of Cb, then all of Cr. */
export function rgbToYcbcr(
  rgb: Uint8Array,
  matrix: Matrix,
  range: Colour["range"],
  planes: Uint8Array,
): void {
  const [redShare, blueShare] = WEIGHTS[matrix];
  const greenShare = 1 - redShare - blueShare;
  const { zero, span } = scaleOf({ bits: 8, range });
  const lumaGain = span / 255;
  const chromaGain = scaleOf({ bits: 8, range, isChroma: true }).span / 255;
  const isConstant = matrix === "bt2020-const-lum";
  const gainsOf = (scales: typeof CB_SCALES, share: number) =>
    [scales.below, scales.above].map((scale) => chromaGain / (isConstant ? scale : 2 - 2 * share));
  const [cbBelow = 0, cbAbove = 0] = gainsOf(CB_SCALES, blueShare);
  const [crBelow = 0, crAbove = 0] = gainsOf(CR_SCALES, redShare);
  const light = new Float64Array(256).map((_, value) => isConstant ? toLinear(value / 255) : value);

  const pixels = rgb.length / 3;
  for (let pixel = 0, at = 0; pixel < pixels; pixel++, at += 3) {
    const red = rgb[at]!, blue = rgb[at + 2]!;
    const sum = redShare * light[red]! + greenShare * light[rgb[at + 1]!]! +
      blueShare * light[blue]!;
    const grey = isConstant ? 255 * fromLinear(sum) : sum;
    const u = blue - grey, v = red - grey;
    planes[pixel] = grey * lumaGain + zero + 0.5;
    // Just under a half rounds the largest full-range difference, 127.5, to 255 and not to 256.
    planes[pixels + pixel] = u * (isConstant && u > 0 ? cbAbove : cbBelow) + 128.48;
    planes[2 * pixels + pixel] = v * (isConstant && v > 0 ? crAbove : crBelow) + 128.48;
  }
}

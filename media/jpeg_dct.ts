// Between the samples of a JPEG's block and its coefficients (annex A.3 of ITU-T T.81).

import { BLOCK_SIDE, COEFFICIENTS } from "./jpeg_syntax.ts";

/** Samples are coded as their distance from this. */
const MIDDLE = 128;
/** An AC coefficient has ten bits and a sign. */
const LARGEST_AC = 1023;

/** In the order of coding, each coefficient's place in the block, row by row. */
// deno-fmt-ignore
const ZIGZAG = Uint8Array.of(
   0,  1,  8, 16,  9,  2,  3, 10, 17, 24, 32, 25, 18, 11,  4,  5,
  12, 19, 26, 33, 40, 48, 41, 34, 27, 20, 13,  6,  7, 14, 21, 28,
  35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23, 30, 37, 44, 51,
  58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63,
);

function matrixOf(entry: (row: number, column: number) => number): Float64Array {
  return new Float64Array(COEFFICIENTS).map((_, at) => entry(at >> 3, at & 7));
}

function cosine(frequency: number, sample: number): number {
  const scale = frequency === 0 ? Math.SQRT1_2 / 2 : 1 / 2;
  return scale * Math.cos((2 * sample + 1) * frequency * Math.PI / (2 * BLOCK_SIDE));
}

const FORWARD = matrixOf(cosine);
const INVERSE = matrixOf((sample, frequency) => cosine(frequency, sample));

const halfway = new Float64Array(COEFFICIENTS);
const spectrum = new Float64Array(COEFFICIENTS);

/** Fills `samples`, row by row. They are clipped as a decoder would, but not rounded. */
export function decodeBlock(
  coefficients: Int16Array,
  steps: Uint16Array,
  samples: Float64Array,
): void {
  for (let n = 0; n < COEFFICIENTS; n++) spectrum[ZIGZAG[n]!] = coefficients[n]! * steps[n]!;
  spectrum[0]! += BLOCK_SIDE * MIDDLE;
  transformRows(INVERSE, spectrum, halfway);
  transformRows(INVERSE, halfway, samples);
  for (let n = 0; n < COEFFICIENTS; n++) samples[n] = Math.max(0, Math.min(255, samples[n]!));
}

/** Fills `coefficients`, in the order of coding and divided by `steps`. */
export function encodeBlock(
  samples: Float64Array,
  steps: Uint16Array,
  coefficients: Int16Array,
): void {
  transformRows(FORWARD, samples, halfway);
  transformRows(FORWARD, halfway, spectrum);
  spectrum[0]! -= BLOCK_SIDE * MIDDLE;
  for (let n = 0; n < COEFFICIENTS; n++) {
    const nearest = Math.floor(spectrum[ZIGZAG[n]!]! / steps[n]! + 0.5);
    coefficients[n] = Math.max(-LARGEST_AC, Math.min(LARGEST_AC, nearest));
  }
}

/** Multiplies each row by the matrix and stores it as a column, so that twice does both ways. */
function transformRows(matrix: Float64Array, from: Float64Array, to: Float64Array): void {
  for (let row = 0, at = 0; row < BLOCK_SIDE; row++, at += BLOCK_SIDE) {
    const a = from[at]!, b = from[at + 1]!, c = from[at + 2]!, d = from[at + 3]!;
    const e = from[at + 4]!, f = from[at + 5]!, g = from[at + 6]!, h = from[at + 7]!;
    for (let n = 0; n < COEFFICIENTS; n += BLOCK_SIDE) {
      to[n + row] = a * matrix[n]! + b * matrix[n + 1]! + c * matrix[n + 2]! + d * matrix[n + 3]! +
        e * matrix[n + 4]! + f * matrix[n + 5]! + g * matrix[n + 6]! + h * matrix[n + 7]!;
    }
  }
}

// What a camera's automatic controls change, measured in each zone of a picture.

import type { ScanLines } from "./scan_lines.ts";

const ZONES_ACROSS = 12;
const ZONES_DOWN = 9;
/** Coarse detail is between runs of this many pixels. A heavy blur shows there, above the noise. */
const RUN = 8;
const DARK_ROW = 30;

/** What is measured. Detail is the root mean square of the steps in brightness along a row. */
export type Quantity = "brightness" | "blue" | "red" | "fineDetail" | "coarseDetail";

/** One picture's measurements. */
export interface MeterReading {
  readonly zones: Readonly<Record<Quantity, Float64Array>>;
  /** The mean of the whole picture, from 0 to 255. */
  readonly brightness: number;
  readonly mayBeTorn: boolean;
}

export function meanOf(values: Uint8Array | Float64Array): number {
  let sum = 0;
  for (let at = 0; at < values.length; at++) sum += values[at]!;
  return sum / values.length;
}

export function meter(lines: ScanLines): MeterReading {
  const { luma, height, chroma: [cb, cr] } = lines;
  const colour = (plane?: Uint8Array): Float64Array =>
    plane ? byZone(height, plane, meanOf) : new Float64Array(ZONES_ACROSS * ZONES_DOWN);
  const detail = (run: number): Float64Array =>
    byZone(height, luma, (pixels) => meanSquareStep(pixels, run), 2 * run - 1).map(Math.sqrt);
  const zones = {
    brightness: byZone(height, luma, meanOf),
    blue: colour(cb),
    red: colour(cr),
    fineDetail: detail(1),
    coarseDetail: detail(RUN),
  };
  return { zones, brightness: meanOf(zones.brightness), mayBeTorn: mayBeTorn(lines) };
}

/** For each zone, the mean of `measure` over its rows, which reach `overlap` into the next zone. */
function byZone(
  height: number,
  plane: Uint8Array,
  measure: (pixels: Uint8Array) => number,
  overlap = 0,
): Float64Array {
  const width = plane.length / height;
  const zones = new Float64Array(ZONES_ACROSS * ZONES_DOWN);
  for (let row = 0; row < height; row++) {
    const firstZone = Math.floor(row * ZONES_DOWN / height) * ZONES_ACROSS;
    for (let n = 0; n < ZONES_ACROSS; n++) {
      const left = row * width + Math.floor(n * width / ZONES_ACROSS);
      const right = row * width +
        Math.min(width, Math.ceil((n + 1) * width / ZONES_ACROSS) + overlap);
      zones[firstZone + n]! += measure(plane.subarray(left, right)) * ZONES_DOWN / height;
    }
  }
  return zones;
}

/** The mean square of the difference between each run of pixels and the next. */
function meanSquareStep(pixels: Uint8Array, run: number): number {
  const places = pixels.length - 2 * run + 1;
  if (places < 1) return 0;
  let step = 0;
  for (let at = 0; at < run; at++) step += pixels[at + run]! - pixels[at]!;
  let sum = step * step;
  for (let at = 0; at < places - 1; at++) {
    step += pixels[at]! - 2 * pixels[at + run]! + pixels[at + 2 * run]!;
    sum += step * step;
  }
  return sum / (places * run * run);
}

/** The rows that a torn frame lacks are dark, or all of one value. */
function mayBeTorn({ luma, width }: ScanLines): boolean {
  const lastRow = luma.subarray(-width);
  const isFlat = (pixels: Uint8Array): boolean => pixels.every((value) => value === pixels[0]);
  if (isFlat(lastRow)) return !isFlat(luma);
  return meanOf(lastRow) < DARK_ROW || meanOf(luma.subarray(0, width)) < DARK_ROW;
}

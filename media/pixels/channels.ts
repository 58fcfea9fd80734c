// One component of a picture, read or written wherever the table says that it lies.

import type { Colour, Picture } from "../picture.ts";
import { packRow, unpackRow } from "./bit_packing.ts";
import type { Channel, PixelFormat } from "./layout.ts";
import type { Levels } from "./levels.ts";
import { rawFormat, rowsOf } from "./planes.ts";
import { sampleArray, type Samples, samplesIn } from "./samples.ts";

/** The columns and rows to read, where a few of a picture's pixels are enough. */
export interface Grid {
  readonly columns: Int32Array;
  readonly rows: Int32Array;
}

/** The range that a format's numbers are really in. */
export function rangeOf({ kind }: PixelFormat, { encoding, range }: Colour): Colour["range"] {
  // Drivers leave grey at the kernel's default, limited, and send a sensor's full range anyway.
  if (kind === "grey" || kind === "hsv") return "full";
  return kind === "yuv" && encoding.startsWith("xv") ? "limited" : range;
}

/** How the numbers of a picture's channel are scaled. */
export function levelsOf(picture: Picture, index: number): Levels {
  const format = rawFormat(picture.format);
  return {
    bits: format.channels[index]!.bits,
    range: rangeOf(format, picture.colour),
    isChroma: format.kind === "yuv" && index > 0,
  };
}

/** Whether a channel can be used where it lies, with no unpacking. */
export function isBytes({ bits, wordBytes }: Channel): boolean {
  return bits === 8 && wordBytes === 1;
}

function locate(picture: Picture, index: number) {
  const channel = rawFormat(picture.format).channels[index]!;
  const { data, stride } = rowsOf(picture)[channel.plane]!;
  const width = Math.ceil(picture.width / channel.subsampling.x);
  const height = Math.ceil(picture.height / channel.subsampling.y);
  const inPlace = {
    data: data.subarray(channel.offset),
    width,
    height,
    step: channel.step,
    stride,
  };
  return { channel, data, stride, width, height, inPlace };
}

function countTo(length: number): Int32Array {
  return new Int32Array(length).map((_, index) => index);
}

/** A channel's samples at their own depth. They may be a view of the picture's memory. */
export function readChannel(picture: Picture, index: number, grid?: Grid): Samples {
  const { channel, data, stride, width, height, inPlace } = locate(picture, index);
  if (isBytes(channel) && !grid) return inPlace;
  const { columns, rows } = grid ?? { columns: countTo(width), rows: countTo(height) };
  const values = sampleArray(columns.length * rows.length, channel.bits);
  rows.forEach((row, y) => {
    unpackRow(channel, data, row * stride, columns, values.subarray(y * columns.length));
  });
  return samplesIn(values, columns.length, rows.length);
}

/** Stores what `fill` puts in the samples that it is given, in a channel of a blank picture. */
export function writeChannel(picture: Picture, index: number, fill: (to: Samples) => void): void {
  const { channel, data, stride, width, height, inPlace } = locate(picture, index);
  if (isBytes(channel)) return fill(inPlace);
  const values = sampleArray(width * height, channel.bits);
  fill(samplesIn(values, width, height));
  for (let y = 0; y < height; y++) {
    packRow(channel, values.subarray(y * width, (y + 1) * width), data, y * stride);
  }
}

// Samples that do not fill a byte of their own: bit fields, 16-bit words and MIPI groups.

import type { Channel } from "./layout.ts";
import type { SampleArray } from "./samples.ts";

/** Reads the samples at `columns` of the row that begins at `start`. */
export function unpackRow(
  channel: Channel,
  bytes: Uint8Array,
  start: number,
  columns: Int32Array,
  into: SampleArray,
): void {
  if (channel.packing === "mipi") return unpackMipi(channel.bits, bytes, start, columns, into);
  const { step, shift, wordBytes } = channel;
  const mask = (1 << channel.bits) - 1;
  const direction = channel.packing === "big-endian" ? 1 : -1;
  const highByte = start + channel.offset + (direction > 0 ? 0 : wordBytes - 1);
  for (let index = 0; index < columns.length; index++) {
    let word = 0;
    for (let n = 0, at = highByte + columns[index]! * step; n < wordBytes; n++, at += direction) {
      word = word << 8 | bytes[at]!;
    }
    into[index] = word >> shift & mask;
  }
}

/** Adds a row's samples to `bytes`, whose bits for this channel must be zero. */
export function packRow(
  channel: Channel,
  row: SampleArray,
  bytes: Uint8Array,
  start: number,
): void {
  if (channel.packing === "mipi") return packMipi(channel.bits, row, bytes, start);
  const { step, shift, wordBytes } = channel;
  const direction = channel.packing === "big-endian" ? -1 : 1;
  const lowByte = start + channel.offset + (direction > 0 ? 0 : wordBytes - 1);
  for (let x = 0; x < row.length; x++) {
    let word = row[x]! << shift;
    for (let at = lowByte + x * step; word !== 0; at += direction, word >>>= 8) bytes[at]! |= word;
  }
}

// A MIPI group is the high bytes of 4 pixels (2 at 12 bits), then their low bits as one
// little-endian number with the first pixel's at the bottom.
function mipiGroup(bits: number) {
  const pixelsLog2 = bits === 12 ? 1 : 2;
  return {
    pixelsLog2,
    pixels: 1 << pixelsLog2,
    size: (bits << pixelsLog2) >> 3,
    lowBits: bits - 8,
  };
}

function unpackMipi(
  bits: number,
  bytes: Uint8Array,
  start: number,
  columns: Int32Array,
  into: SampleArray,
): void {
  const { pixelsLog2, pixels, size, lowBits } = mipiGroup(bits);
  for (let index = 0; index < columns.length; index++) {
    const x = columns[index]!;
    const group = start + (x >> pixelsLog2) * size;
    const place = x & (pixels - 1);
    let tail = 0;
    for (let at = group + size - 1; at >= group + pixels; at--) tail = tail << 8 | bytes[at]!;
    into[index] = bytes[group + place]! << lowBits | tail >> place * lowBits & (1 << lowBits) - 1;
  }
}

function packMipi(bits: number, row: SampleArray, bytes: Uint8Array, start: number): void {
  const { pixelsLog2, pixels, size, lowBits } = mipiGroup(bits);
  for (let x = 0; x < row.length; x++) {
    const group = start + (x >> pixelsLog2) * size;
    const place = x & (pixels - 1);
    bytes[group + place] = row[x]! >> lowBits;
    let tail = (row[x]! & (1 << lowBits) - 1) << place * lowBits;
    for (let at = group + pixels; tail !== 0; at++, tail >>= 8) bytes[at]! |= tail;
  }
}

// EBML (RFC 8794), the binary form of Matroska: each element is an id, a size and a body.

import { joinBytes, totalLength } from "../bytes.ts";

const VOID = 0xec;

/** The size of an element whose end is not known yet. */
export const UNKNOWN_SIZE: Uint8Array = Uint8Array.of(1, 255, 255, 255, 255, 255, 255, 255);

/** Writes a whole number over the bytes from `start` up to `end`. */
export function putBigEndian(bytes: Uint8Array, start: number, end: number, value: number): void {
  for (let at = end - 1; at >= start; at--, value = Math.floor(value / 256)) {
    bytes[at] = value % 256;
  }
}

/** A whole number in `length` bytes, or in as few as hold it. */
export function bigEndian(value: number, length = 1): Uint8Array {
  while (value >= 256 ** length) length++;
  const bytes = new Uint8Array(length);
  putBigEndian(bytes, 0, length, value);
  return bytes;
}

/** An element's size in `length` bytes, or in as few as hold it. */
export function size(value: number, length = 1): Uint8Array {
  // All ones would mean "unknown".
  while (value >= 128 ** length - 1) length++;
  const bytes = bigEndian(value, length);
  bytes[0]! |= 256 >> length;
  return bytes;
}

export function element(id: number, ...body: Uint8Array[]): Uint8Array {
  return joinBytes([bigEndian(id), size(totalLength(body)), ...body]);
}

export function unsigned(id: number, value: number): Uint8Array {
  return element(id, bigEndian(value));
}

export function float(id: number, value: number): Uint8Array {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setFloat64(0, value);
  return element(id, bytes);
}

export function text(id: number, value: string): Uint8Array {
  return element(id, new TextEncoder().encode(value));
}

/** An element of `length` bytes in all (2 to 128) that readers skip: room for a later one. */
export function reserved(length: number): Uint8Array {
  return element(VOID, new Uint8Array(length - 2));
}

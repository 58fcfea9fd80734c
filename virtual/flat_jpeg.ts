// A JPEG of flat blocks needs no transform, so the camera makes one inside a system call, with no
// codec to load.

import { CELL, type Scene } from "./scene.ts";

function segment(marker: number, ...body: number[]): number[] {
  return [0xff, marker, ...word(body.length + 2), ...body];
}

const word = (value: number): number[] => [value >> 8, value & 255];

/** A Huffman table in which every symbol has four bits, so a symbol's code is its position. */
function table(id: number, symbols: number[]): number[] {
  return [id, 0, 0, 0, symbols.length, ...Array(12).fill(0), ...symbols];
}

function header({ columns, rows }: Scene): number[] {
  const size = [...word(rows * CELL), ...word(columns * CELL)];
  return [
    ...[0xff, 0xd8],
    ...segment(0xe0, ...new TextEncoder().encode("JFIF\0"), 1, 1, 0, 0, 1, 0, 1, 0, 0),
    // With a step of 8, a block's DC coefficient is its level less 128.
    ...segment(0xdb, 0, ...Array(64).fill(8)),
    ...segment(0xc0, 8, ...size, 3, ...[1, 0x21, 0], ...[2, 0x11, 0], ...[3, 0x11, 0]),
    ...segment(0xc4, ...table(0x00, [0, 1, 2, 3, 4, 5, 6, 7, 8]), ...table(0x10, [0])),
    ...segment(0xda, 3, ...[1, 0], ...[2, 0], ...[3, 0], 0, 63, 0),
  ];
}

/** Writes a 4:2:2 JPEG of the scene, and gives its length. */
export function writeFlatJpeg(scene: Scene, into: Uint8Array): number {
  const head = header(scene);
  into.set(head);
  let length = head.length;
  let bits = 0;
  let bitCount = 0;
  const put = (value: number, count: number): void => {
    bits = bits << count | value;
    for (bitCount += count; bitCount >= 8; bitCount -= 8) {
      const byte = into[length++] = bits >> bitCount - 8 & 255;
      if (byte === 0xff) into[length++] = 0;
    }
  };
  const levels = [128, 128, 128];
  const block = (component: number, level: number): void => {
    const change = level - levels[component]!;
    const size = 32 - Math.clz32(Math.abs(change));
    levels[component] = level;
    put(size, 4);
    put(change < 0 ? change + (1 << size) - 1 : change, size);
    put(0, 4);
  };
  for (let cell = 0; cell < scene.luma.length; cell += 2) {
    block(0, scene.luma[cell]!);
    block(0, scene.luma[cell + 1]!);
    block(1, scene.chroma[cell]!);
    block(2, scene.chroma[cell + 1]!);
  }
  const padding = (8 - bitCount) % 8;
  put((1 << padding) - 1, padding);
  into.set([0xff, 0xd9], length);
  return length + 2;
}

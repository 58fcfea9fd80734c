import type { PlaneFormat } from "../v4l2/format.ts";
import type { Size } from "../v4l2/modes.ts";
import { writeFlatJpeg } from "./flat_jpeg.ts";
import { CELL, type Scene } from "./scene.ts";

export interface VirtualFormat {
  readonly fourcc: string;
  readonly description: string;
  planes(size: Size): PlaneFormat[];
  /** Fills the planes, and gives the bytes used in each. */
  write(scene: Scene, planes: readonly Uint8Array[]): number[];
}

/** Raw formats are in limited range, as a webcam's are. */
const limitedLuma = (level: number): number => Math.round(16 + level * 219 / 255);
const limitedChroma = (level: number): number => Math.round(128 + (level - 128) * 224 / 255);

/** Fills a plane in which a cell is `words` 32-bit words wide and `lines` high. */
function paint(
  plane: Uint8Array,
  { columns, rows }: Scene,
  [words, lines]: readonly [number, number],
  wordOf: (cell: number) => number,
): number {
  const stride = columns * words;
  const out = new Uint32Array(plane.buffer, plane.byteOffset, stride * rows * lines);
  for (let row = 0; row < rows; row++) {
    const start = row * lines * stride;
    for (let column = 0; column < columns; column++) {
      const word = wordOf(row * columns + column);
      for (let i = 0; i < words; i++) out[start + column * words + i] = word;
    }
    for (let line = 1; line < lines; line++) {
      out.copyWithin(start + line * stride, start, start + stride);
    }
  }
  return out.byteLength;
}

export const FORMATS: readonly VirtualFormat[] = [{
  fourcc: "YUYV",
  description: "YUYV 4:2:2",
  planes: ({ width, height }) => [{ stride: width * 2, size: width * 2 * height }],
  write: (scene, [plane]) => [paint(plane!, scene, [CELL / 2, CELL], (cell) => {
    const luma = limitedLuma(scene.luma[cell]!);
    const blue = limitedChroma(scene.chroma[cell & ~1]!);
    return luma | blue << 8 | luma << 16 | limitedChroma(scene.chroma[cell | 1]!) << 24;
  })],
}, {
  fourcc: "MJPG",
  description: "Motion-JPEG",
  planes: ({ width, height }) => [{ stride: 0, size: width * height / 4 }],
  write: (scene, [plane]) => [writeFlatJpeg(scene, plane!)],
}, {
  fourcc: "NM12",
  description: "Y/UV 4:2:0 (N-C)",
  planes: ({ width, height }) =>
    [1, 2].map((part) => ({ stride: width, size: width * height / part })),
  write: (scene, [luma, chroma]) => [
    paint(luma!, scene, [CELL / 4, CELL], (cell) => limitedLuma(scene.luma[cell]!) * 0x01010101),
    paint(chroma!, scene, [CELL / 4, CELL / 2], (cell) => {
      const blue = limitedChroma(scene.chroma[cell & ~1]!);
      return (blue | limitedChroma(scene.chroma[cell | 1]!) << 8) * 0x10001;
    }),
  ],
}];

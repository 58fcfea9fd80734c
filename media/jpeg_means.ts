// A JPEG's brightness at an eighth of its size is its DC coefficients, which the search for damage
// reads anyway. No codec need read the picture a second time.

import { type UnitGrid, unitGridOf } from "./jpeg_grid.ts";
import type { BlockCoding } from "./jpeg_headers.ts";
import type { ScanVisitor } from "./jpeg_scan.ts";
import { BLOCK_SIDE } from "./jpeg_syntax.ts";
import type { Image } from "./picture.ts";

/** The DC coefficients of the latest picture, in the order of coding. Kept for its memory. */
let dcs = new Int16Array();

/** Collects the mean brightness of each block while `readScans` reads one JPEG. */
export class BlockMeans {
  #scan: { readonly grid: UnitGrid; readonly blocks: readonly BlockCoding[] } | undefined;

  readonly visit: ScanVisitor = (headers, { units, blocks }) => {
    this.#scan = { grid: unitGridOf(headers), blocks };
    if (dcs.length < units * blocks.length) dcs = new Int16Array(units * blocks.length);
    return (reader, first, count) =>
      reader.skipUnits(count, blocks, dcs.subarray(first * blocks.length));
  };

  /** Fills a grey image with a pixel for each block. False if the JPEG had no scan to visit. */
  fill({ width, height, data }: Image): boolean {
    if (!this.#scan) return false;
    const { grid, blocks } = this.#scan;
    const [across, down] = [grid.width / BLOCK_SIDE, grid.height / BLOCK_SIDE];
    const step = blocks[0]!.steps[0]!;
    const levels = new Uint8ClampedArray(data.buffer, data.byteOffset, data.length);
    for (let y = 0; y < height; y++) {
      const first = Math.floor(y / down) * grid.columns * blocks.length + y % down * across;
      for (let column = 0; column < across; column++) {
        for (let x = column, at = first + column; x < width; x += across, at += blocks.length) {
          // Rounded as libjpeg does.
          levels[y * width + x] = (dcs[at]! * step + 4 >> 3) + 128;
        }
      }
    }
    return true;
  }
}

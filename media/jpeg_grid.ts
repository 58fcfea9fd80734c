// Where the blocks of a JPEG's coding units lie in its picture.

import type { JpegHeaders } from "./jpeg_headers.ts";
import { BLOCK_SIDE } from "./jpeg_syntax.ts";
import type { Subsampling } from "./pixels/layout.ts";

/** The coding units of a scan that has all the components, of which the first is the largest. */
export interface UnitGrid {
  /** Units in a row. */
  readonly columns: number;
  /** A unit's size in pixels. */
  readonly width: number;
  readonly height: number;
  readonly subsamplings: readonly Subsampling[];
  /** In the order of coding, the pixel of its unit at which each block starts. */
  readonly corners: readonly { readonly x: number; readonly y: number }[];
}

export function unitGridOf(headers: JpegHeaders): UnitGrid {
  // A lone component is coded block by block, whatever sampling it states.
  const components = headers.components.length > 1 ? headers.components : [{ across: 1, down: 1 }];
  const luma = components[0]!;
  const [width, height] = [BLOCK_SIDE * luma.across, BLOCK_SIDE * luma.down];
  return {
    columns: Math.ceil(headers.width / width),
    width,
    height,
    subsamplings: components.map(({ across, down }) => ({
      x: luma.across / across,
      y: luma.down / down,
    })),
    corners: components.flatMap(({ across, down }) =>
      Array.from({ length: across * down }, (_, n) => ({
        x: n % across * width / across,
        y: Math.floor(n / across) * height / down,
      }))
    ),
  };
}

// Bilinear demosaicing.

import type { BayerPattern } from "./layout.ts";
import type { SampleArray } from "./samples.ts";

/** Fills `rgb` from a tight mosaic. Each missing colour is the mean of its nearest samples. */
export function demosaic(
  mosaic: SampleArray,
  width: number,
  height: number,
  pattern: BayerPattern,
  rgb: SampleArray,
): void {
  for (let y = 0; y < height; y++) {
    const colours = y & 1 ? pattern.slice(2) : pattern.slice(0, 2);
    const [above, below] = [mirrored(y - 1, height) * width, mirrored(y + 1, height) * width];
    const own = colours.includes("R") ? 0 : 2;
    demosaicRow(mosaic, above, y * width, below, width, colours.indexOf("G"), own, rgb);
  }
}

/** Reflects a position at the edges, which keeps it on a pixel of the same colour. */
function mirrored(position: number, size: number): number {
  if (size === 1) return 0;
  return position < 0 ? 1 : position === size ? size - 2 : position;
}

/** A row holds green at columns of `greenParity`, and between them red (`own` 0) or blue (2). */
function demosaicRow(
  mosaic: SampleArray,
  above: number,
  row: number,
  below: number,
  width: number,
  greenParity: number,
  own: number,
  rgb: SampleArray,
): void {
  const other = 2 - own;
  for (let x = 0, out = row * 3; x < width; x++, out += 3) {
    const left = mirrored(x - 1, width);
    const right = mirrored(x + 1, width);
    const beside = mosaic[row + left]! + mosaic[row + right]!;
    const upright = mosaic[above + x]! + mosaic[below + x]!;
    if ((x & 1) === greenParity) {
      rgb[out + own] = (beside + 1) >> 1;
      rgb[out + 1] = mosaic[row + x]!;
      rgb[out + other] = (upright + 1) >> 1;
    } else {
      const corners = mosaic[above + left]! + mosaic[above + right]! +
        mosaic[below + left]! + mosaic[below + right]!;
      rgb[out + own] = mosaic[row + x]!;
      rgb[out + 1] = (beside + upright + 2) >> 2;
      rgb[out + other] = (corners + 2) >> 2;
    }
  }
}

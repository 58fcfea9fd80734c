// Raw pictures of every kind as full-range R, G, B.

import { canConvertToRgb, planarToRgb } from "../../ffi/libyuv.ts";
import type { Picture } from "../picture.ts";
import { demosaic } from "./bayer.ts";
import { type Grid, levelsOf, readChannel } from "./channels.ts";
import { hsvToRgb } from "./hsv.ts";
import type { PixelFormat } from "./layout.ts";
import { levelTable } from "./levels.ts";
import { chromaOf, splitYuv, SUBSAMPLING } from "./planar.ts";
import { copyRows, rawFormat, rowsOf } from "./planes.ts";
import { copySamples, type SampleArray, sampleArray, samplesIn } from "./samples.ts";
import { matrixOf, ycbcrToRgb } from "./ycbcr.ts";

/**
 * Fills `rgb` with triples of `bits` from a woven picture. With a `grid`, which YUV does not take,
 * only those pixels are converted.
 */
export function fillRgb(picture: Picture, rgb: SampleArray, bits: number, grid?: Grid): void {
  const format = rawFormat(picture.format);
  if (format.kind === "yuv") return fillFromYuv(picture, format, rgb, bits);

  const width = grid?.columns.length ?? picture.width;
  const height = grid?.rows.length ?? picture.height;
  const tableOf = (index: number) => levelTable(levelsOf(picture, index), { bits, range: "full" });
  if (format.pattern) {
    const mosaic = samplesIn(sampleArray(width * height, bits), width, height);
    copySamples(readChannel(picture, 0, grid), mosaic, tableOf(0));
    return demosaic(mosaic.data, width, height, format.pattern, rgb);
  }
  if (format.fourcc === "RGB3" && !grid && !tableOf(0)) {
    const rows = rowsOf(picture)[0]!;
    return copyRows(rows, { ...rows, data: rgb as Uint8Array, stride: rows.rowBytes });
  }
  const grey = format.kind === "grey" ? readChannel(picture, 0, grid) : undefined;
  for (let index = 0; index < 3; index++) {
    const target = samplesIn(rgb, width, height, 3, index);
    copySamples(grey ?? readChannel(picture, index, grid), target, tableOf(grey ? 0 : index));
  }
  if (format.kind === "hsv") hsvToRgb(rgb, picture.colour.encoding === "hsv256" ? 256 : 180);
}

/** Planes on their way to RGB. Kept, because fresh memory costs more than the conversion. */
let scratch = new Uint8Array();

function fillFromYuv(picture: Picture, format: PixelFormat, rgb: SampleArray, bits: number): void {
  const { width, height } = picture;
  const [matrix, levels, chroma] = [
    matrixOf(picture.colour),
    levelsOf(picture, 0),
    chromaOf(format),
  ];
  const colour = `${matrix} ${levels.range}`;
  const isNative = format.depth <= 8 && canConvertToRgb(chroma, colour);
  if (!isNative && format.depth >= 8) {
    const channels = [
      readChannel(picture, 0),
      readChannel(picture, 1),
      readChannel(picture, 2),
    ] as const;
    return ycbcrToRgb({ channels, subsampling: format.subsampling, matrix, levels }, rgb, bits);
  }
  if (scratch.length < rgb.length) scratch = new Uint8Array(rgb.length);
  const channels = splitYuv(picture, levels.range, scratch);
  if (isNative) return planarToRgb(channels, chroma, colour, rgb as Uint8Array, width, height);
  const subsampling = SUBSAMPLING[chroma];
  ycbcrToRgb({ channels, subsampling, matrix, levels: { ...levels, bits: 8 } }, rgb, bits);
}

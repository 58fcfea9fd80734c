// Pictures as the rows that PNG, PPM and PGM store.

import type { Picture } from "../picture.ts";
import { toGray, toRgb } from "./convert.ts";
import { fillGray } from "./gray.ts";
import { convertibleFormat, rowsOf, woven } from "./planes.ts";
import { fillRgb } from "./rgb.ts";

/** Tight full-range rows. Samples of more than 8 bits take two bytes, the high one first. */
export interface Raster {
  readonly width: number;
  readonly height: number;
  readonly data: Uint8Array;
}

/** The picture as grey (1 component) or RGB (3). More than 8 `bits` need a format that has them. */
export function toRaster(picture: Picture, components: 1 | 3, bits: number): Raster {
  if (bits === 8) return components === 1 ? toGray(picture) : toRgb(picture);
  const { width, height } = picture;
  const samples = new Uint16Array(width * height * components);
  (components === 1 ? fillGray : fillRgb)(woven(picture), samples, bits);
  const view = new DataView(samples.buffer);
  for (let index = 0; index < samples.length; index++) view.setUint16(index * 2, samples[index]!);
  return { width, height, data: new Uint8Array(samples.buffer) };
}

/** A raster whose rows are asked for a few at a time. */
export interface Bands extends Omit<Raster, "data"> {
  /** Valid until the next call. */
  rows(top: number, count: number): Uint8Array;
}

/** Like `toRaster`, but packed 8-bit colour is converted on demand, in far less memory. */
export function rasterInBands(picture: Picture, components: 1 | 3, bits: number): Bands {
  const { planes, pattern } = convertibleFormat(picture.format);
  if (planes.length !== 1 || pattern || components !== 3 || bits !== 8) {
    const { width, height, data } = toRaster(picture, components, bits);
    const rowBytes = data.length / height;
    const rows: Bands["rows"] = (top, count) =>
      data.subarray(top * rowBytes, (top + count) * rowBytes);
    return { width, height, rows };
  }
  const { format, width, height, colour } = picture;
  const { data, stride } = rowsOf(woven(picture))[0]!;
  let rgb = new Uint8Array();
  return {
    width,
    height,
    rows(top, count) {
      if (rgb.length < count * width * 3) rgb = new Uint8Array(count * width * 3);
      const planes = [{ data: data.subarray(top * stride), stride }];
      return toRgb({ format, width, height: count, colour, field: "none", planes }, rgb).data;
    },
  };
}

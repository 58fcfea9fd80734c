// Pictures as the rows that PNG, PPM and PGM store.

import type { Picture } from "../picture.ts";
import { toGray, toRgb } from "./convert.ts";
import { fillGray } from "./gray.ts";
import { woven } from "./planes.ts";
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

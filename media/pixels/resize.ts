// Cropping and scaling, in the picture's own format.

import { canBlendRows } from "../../ffi/libyuv.ts";
import { type Field, FULL_RANGE_SRGB, type Picture } from "../picture.ts";
import { isBytes, readChannel, writeChannel } from "./channels.ts";
import type { CropArea } from "./crop_area.ts";
import { pictureOf, type PixelFormat, withPattern } from "./formats.ts";
import type { Channel } from "./layout.ts";
import { blankPicture, copyRows, rawFormat, recycledBytes, rowsOf, woven } from "./planes.ts";
import { fillRgb } from "./rgb.ts";
import { scaleBytePlane } from "./scale_bytes.ts";
import { scaleSamples } from "./scale_samples.ts";
import { type Weights, weightsFor } from "./weights.ts";

/** RGB on its way to being scaled. */
let scratch = new Uint8Array();

/**
 * An area of a raw picture at its scaled size, in memory that `recycle` may be given. The area lies
 * inside the picture, and may start and end within a pixel. Scaled Bayer and HSV come back as RGB.
 */
export function resize(picture: Picture, area: CropArea): Picture {
  const isScaled = area.scaled.width !== area.width || area.scaled.height !== area.height;
  const source = isScaled ? withMixableSamples(woven(picture)) : woven(picture);
  const format = rawFormat(source.format);
  const target = blankPicture({
    ...area.scaled,
    format: croppedFourcc(format, area),
    colour: source.colour,
    field: resizedField(source.field, area),
  }, recycledBytes);
  if (!isScaled && startsAtGroup(format, area)) copyArea(source, area, target);
  else if (format.channels.every(isBytes) && canBlendRows()) scalePlanes(source, area, target);
  else scaleChannels(source, area, target);
  return target;
}

/** Neighbours in a mosaic are of different colours, and the mean of two reds' hues may be cyan. */
function withMixableSamples(picture: Picture): Picture {
  const { kind, depth } = rawFormat(picture.format);
  if (kind !== "bayer" && kind !== "hsv") return picture;
  const { width, height, field } = picture;
  const isDeep = depth > 8;
  const length = width * height * (isDeep ? 6 : 3);
  if (scratch.length < length) scratch = new Uint8Array(length);
  const data = scratch.subarray(0, length);
  fillRgb(picture, isDeep ? new Uint16Array(data.buffer, 0, length / 2) : data, isDeep ? 16 : 8);
  const { encoding, range } = FULL_RANGE_SRGB;
  const colour = { ...picture.colour, encoding, range };
  return { ...pictureOf({ format: isDeep ? "RGB6" : "RGB3", width, height, data }), colour, field };
}

/** A mosaic's pattern starts at the area's corner. */
function croppedFourcc(format: PixelFormat, { x, y }: CropArea): string {
  const { pattern } = format;
  if (!pattern) return format.fourcc;
  const corner = (x & 1) + 2 * (y & 1);
  return withPattern(format, [0, 1, 2, 3].map((place) => pattern[place ^ corner]).join(""));
}

/** Scaling rows mixes the fields, and cutting off an odd number of rows swaps them. */
function resizedField(field: Field, { y, height, scaled }: CropArea): Field {
  if (scaled.height !== height) return "none";
  if (y % 2 === 0) return field;
  if (field === "interlaced-tb") return "interlaced-bt";
  return field === "interlaced-bt" ? "interlaced-tb" : field;
}

function startsAtGroup({ planes }: PixelFormat, { x, y }: CropArea): boolean {
  return planes.every(({ groupPixels, rowPixels }) => x % groupPixels === 0 && y % rowPixels === 0);
}

function copyArea(source: Picture, { x, y }: CropArea, target: Picture): void {
  const [sources, targets] = [rowsOf(source), rowsOf(target)];
  rawFormat(source.format).planes.forEach(({ groupPixels, groupBytes, rowPixels }, index) => {
    const rows = sources[index]!;
    const from = { ...rows, data: rows.data.subarray(x / groupPixels * groupBytes) };
    copyRows(from, targets[index]!, (row) => y / rowPixels + row);
  });
}

function weightsOf({ subsampling }: Channel, area: CropArea): { across: Weights; down: Weights } {
  const along = (start: number, length: number, scaled: number, pixels: number): Weights =>
    weightsFor({
      start: start / pixels,
      end: (start + length) / pixels,
      ratio: length / scaled,
      count: Math.ceil(scaled / pixels),
    });
  return {
    across: along(area.x, area.width, area.scaled.width, subsampling.x),
    down: along(area.y, area.height, area.scaled.height, subsampling.y),
  };
}

function scalePlanes(source: Picture, area: CropArea, target: Picture): void {
  const targets = rowsOf(target);
  for (const [index, from] of rowsOf(source).entries()) {
    const channels = rawFormat(source.format).channels.filter(({ plane }) => plane === index)
      .map((channel) => ({ ...channel, ...weightsOf(channel, area) }));
    scaleBytePlane(from, channels, channels[0]!.down, targets[index]!);
  }
}

function scaleChannels(source: Picture, area: CropArea, target: Picture): void {
  for (const [index, channel] of rawFormat(source.format).channels.entries()) {
    const { across, down } = weightsOf(channel, area);
    writeChannel(target, index, (to) => scaleSamples(readChannel(source, index), across, down, to));
  }
}

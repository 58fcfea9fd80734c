// Pictures laid out anew: for files, and for output devices.

import { V4capError } from "../../base/errors.ts";
import type { Colour, Picture } from "../picture.ts";
import { levelsOf, rangeOf, writeChannel } from "./channels.ts";
import { toGray, toRgb } from "./convert.ts";
import { findFormat, pictureOf, type PixelFormat } from "./formats.ts";
import { convertChannel } from "./planar.ts";
import {
  blankPicture,
  convertibleFormat,
  copyRows,
  rawFormat,
  rowsOf,
  tightCopy,
  woven,
} from "./planes.ts";
import { copySamples } from "./samples.ts";
import { matrixOf, rgbToYcbcr } from "./ycbcr.ts";

/** A copy of each memory plane with no padding and sequential fields woven. */
export function tightPlanes(picture: Picture): Uint8Array[] {
  if (!findFormat(picture.format)?.planes.length) {
    return picture.planes.map(({ data }) => data.slice());
  }
  return tightCopy(picture).planes.map((plane) => plane.data);
}

/** Whether `convertPicture` can make this format: any YUV, RGB or grey one. */
export function canConvertTo(fourcc: string): boolean {
  const kind = findFormat(fourcc)?.kind;
  return kind === "yuv" || kind === "rgb" || kind === "grey";
}

/** A tight copy of a picture in another format, encoding and range. */
export function convertPicture(picture: Picture, fourcc: string, colour: Colour): Picture {
  if (!canConvertTo(fourcc)) {
    throw new V4capError(
      "unsupported",
      `Cannot convert to ${fourcc}: choose a YUV, RGB or grey format`,
    );
  }
  const format = rawFormat(fourcc);
  const source = withComponentsOf(format, colour, picture);
  const { width, height, field } = source;
  const target = blankPicture({ format: fourcc, width, height, colour, field });
  for (const [index, { subsampling, bits }] of format.channels.entries()) {
    writeChannel(target, index, (to) => {
      if (index < 3) return convertChannel(source, index, to, subsampling, levelsOf(target, index));
      const opaque = Uint8Array.of(2 ** bits - 1);
      copySamples({ ...to, data: opaque, step: 0, stride: 0 }, to);
    });
  }
  return target;
}

/** The picture in any layout whose channels mean what those of `format` mean. */
function withComponentsOf(format: PixelFormat, colour: Colour, picture: Picture): Picture {
  const isSameMatrix = format.kind !== "yuv" || matrixOf(colour) === matrixOf(picture.colour);
  if (convertibleFormat(picture.format).kind === format.kind && isSameMatrix) return woven(picture);
  if (format.kind === "grey") return pictureOf(toGray(picture));
  const rgb = toRgb(picture);
  if (format.kind === "rgb") return pictureOf(rgb);
  const data = new Uint8Array(rgb.data.length);
  rgbToYcbcr(rgb.data, matrixOf(colour), rangeOf(format, colour), data);
  return { ...pictureOf({ ...rgb, format: "YM24", data }), colour };
}

/** One interlaced picture from its two fields. JPEG fields are decoded. */
export function weaveFields(top: Picture, bottom: Picture): Picture {
  if (top.format !== bottom.format || top.width !== bottom.width || top.height !== bottom.height) {
    throw new Error("Cannot weave two fields that differ in format or size");
  }
  if (convertibleFormat(top.format).kind === "jpeg") {
    return weaveFields(pictureOf(toRgb(top)), pictureOf(toRgb(bottom)));
  }
  const { format, width, height, colour } = top;
  const whole = blankPicture({ format, width, height: height * 2, colour, field: "interlaced" });
  for (const [parity, field] of [rowsOf(top), rowsOf(bottom)].entries()) {
    for (const [index, { data, stride, rows, rowBytes }] of rowsOf(whole).entries()) {
      const everyOther = {
        data: data.subarray(parity * stride),
        stride: 2 * stride,
        rows: (rows + 1 - parity) >> 1,
        rowBytes,
      };
      copyRows(field[index]!, everyOther, (row) => row);
    }
  }
  return whole;
}

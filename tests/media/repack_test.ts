import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toGray, toPlanarYuv, toRgb } from "../../media/pixels/convert.ts";
import { pictureOf } from "../../media/pixels/formats.ts";
import { copyPixels } from "../../media/pixels/planes.ts";
import {
  canConvertTo,
  convertPicture,
  tightPlanes,
  weaveFields,
} from "../../media/pixels/repack.ts";
import {
  anyPicture,
  assertClose,
  check,
  colourOf,
  noisePicture,
  padded,
  ramps,
  RAW_FORMATS,
} from "../support/pixels.ts";

Deno.test("copyPixels pads rows, chroma in proportion, and tightPlanes undoes it", async () => {
  const data = Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8, 20, 21, 30, 31);
  const plane = { data: new Uint8Array(18), stride: 6 };
  const picture = pictureOf({ format: "YU12", width: 4, height: 2, data });
  copyPixels(picture, { ...picture, planes: [plane] });
  assert.deepEqual([...plane.data], [1, 2, 3, 4, 0, 0, 5, 6, 7, 8, 0, 0, 20, 21, 0, 30, 31, 0]);

  await check(400, anyPicture(), fc.nat(21), (picture, padding) => {
    assert.deepEqual(tightPlanes(padded(picture, padding)), picture.planes.map(({ data }) => data));
  });
});

Deno.test("copyPixels refuses a destination that is too small", () => {
  const small = { ...ramps(4, 4), planes: [{ data: new Uint8Array(47), stride: 12 }] };
  assert.throws(() => copyPixels(ramps(4, 4), small), /too few/);
});

Deno.test("RGB converts to every YUV and RGB format and back, within its precision", () => {
  const source = ramps(131, 127);
  for (const { fourcc, kind, channels, subsampling } of RAW_FORMATS) {
    assert.equal(canConvertTo(fourcc), kind !== "hsv" && kind !== "bayer");
    if (kind !== "yuv" && kind !== "rgb") continue;
    const step = 255 / (2 ** Math.min(...channels.slice(0, 3).map(({ bits }) => bits)) - 1);
    const tolerance = kind === "rgb" ? step / 2 + 1 : 2 * step + 2 * subsampling.x + 1;
    const converted = convertPicture(
      source,
      fourcc,
      colourOf("709", kind === "rgb" ? "full" : "limited"),
    );
    assertClose(toRgb(converted).data, source.planes[0].data, tolerance, fourcc);
  }
  assert.equal(canConvertTo("MJPG"), false);
  assert.throws(() => convertPicture(source, "MJPG", source.colour), { code: "unsupported" });
});

Deno.test("converting between layouts of the same YUV keeps every number", () => {
  const source = noisePicture("YUYV", 33, 9);
  for (const fourcc of ["UYVY", "422P", "NM61"]) {
    assert.deepEqual(
      toPlanarYuv(convertPicture(source, fourcc, source.colour)),
      toPlanarYuv(source),
    );
  }
});

Deno.test("converted pictures are opaque, and take the range that is asked for", () => {
  const pixel = pictureOf({ format: "RGB3", width: 1, height: 1, data: Uint8Array.of(255, 0, 0) });
  const bytes = (
    fourcc,
    range,
  ) => [...convertPicture(pixel, fourcc, colourOf("601", range)).planes[0].data];
  assert.deepEqual(bytes("AR24", "full"), [0, 0, 255, 255]);
  assert.deepEqual(bytes("AR15-BE", "full"), [0xfc, 0]);
  assert.deepEqual(bytes("BGR3", "limited"), [16, 16, 235]);
  assert.deepEqual(bytes("GREY", "full"), [76]);
});

Deno.test("weaveFields alternates the rows of two fields", async () => {
  const greyOnlyFromLuma = RAW_FORMATS.filter(({ kind }) => kind !== "bayer");
  await check(200, anyPicture(greyOnlyFromLuma), (top) => {
    const bottom = { ...noisePicture(top.format, top.width, top.height, 99), colour: top.colour };
    const { data, width, height } = toGray(weaveFields(padded(top, 3), bottom));
    assert.equal(height, 2 * top.height);
    const field = (parity) => data.filter((_, at) => Math.floor(at / width) % 2 === parity);
    assert.deepEqual([field(0), field(1)], [toGray(top).data, toGray(bottom).data]);
  });
  assert.throws(() => weaveFields(ramps(2, 2), ramps(4, 2)), /differ/);
});

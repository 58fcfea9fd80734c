import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toGray, toRgb } from "../../media/pixels/convert.ts";
import { findFormat, pictureOf } from "../../media/pixels/formats.ts";
import { orient } from "../../media/pixels/orient.ts";
import { toRaster } from "../../media/pixels/raster.ts";
import { convertPicture } from "../../media/pixels/repack.ts";
import {
  anyPicture,
  assertClose,
  check,
  colourOf,
  ffmpegConvert,
  noisePicture,
  padded,
  ramps,
  RAW_FORMATS,
} from "../support/pixels.ts";

const anyOrientation = fc.record({
  rotate: fc.constantFrom(undefined, 90, 180, 270),
  flip: fc.constantFrom(undefined, "h", "v"),
});
const isSquareSampled = ({ subsampling }) => subsampling.x === subsampling.y;
const multipleOfFour = fc.integer({ min: 1, max: 8 }).map((n) => 4 * n);

Deno.test("turns are clockwise and come before the flip, as ffmpeg's filters say", async () => {
  const picture = noisePicture("YU12", 12, 8);
  const cases = [
    [{ rotate: 90 }, "transpose=clock"],
    [{ rotate: 180 }, "hflip,vflip"],
    [{ rotate: 270, flip: "v" }, "transpose=cclock,vflip"],
    [{ rotate: 90, flip: "h" }, "transpose=clock,hflip"],
    [{ flip: "h" }, "hflip"],
  ];
  await Promise.all(cases.map(async ([orientation, filter]) => {
    const expected = await ffmpegConvert(
      picture.planes[0].data,
      "12x8",
      "yuv420p",
      "yuv420p",
      filter,
    );
    assert.deepEqual([...orient(picture, orientation).planes[0].data], [...expected], filter);
  }));
});

Deno.test("orienting and converting can be done in either order", async () => {
  const pictures = fc.oneof(
    anyPicture(
      RAW_FORMATS.filter(({ subsampling }) => subsampling.x === 1),
      fc.integer({ min: 2, max: 19 }),
    ),
    anyPicture(RAW_FORMATS.filter(isSquareSampled), multipleOfFour),
  );
  await check(600, pictures, anyOrientation, fc.nat(7), (picture, orientation, padding) => {
    const oriented = orient(padded(picture, padding), orientation);
    assert.deepEqual(toRgb(oriented), toRgb(orient(pictureOf(toRgb(picture)), orientation)));
    if (findFormat(picture.format).kind !== "bayer") assert.equal(oriented.format, picture.format);
  });
});

Deno.test("undoing an orientation gives back every bit of brightness, at any size", async () => {
  await check(500, anyPicture(), anyOrientation, (picture, { rotate, flip }) => {
    const back = orient(orient(orient(picture, { rotate, flip }), { flip }), {
      rotate: rotate && 360 - rotate,
    });
    const bits = Math.max(8, findFormat(picture.format).depth);
    assert.equal(back.format, picture.format);
    assert.deepEqual(toRaster(back, 1, bits), toRaster(picture, 1, bits));
  });
});

Deno.test("4:2:2 stays 4:2:2 when turned on its side", () => {
  const picture = convertPicture(ramps(101, 75), "YUYV", colourOf("601", "limited"));
  const turned = orient(picture, { rotate: 90 });
  assert.deepEqual([turned.format, turned.width, turned.height], ["YUYV", 75, 101]);
  assertClose(toRgb(turned).data, toRgb(orient(ramps(101, 75), { rotate: 90 })).data, 7);
  assert.deepEqual(toGray(turned), toGray(orient(pictureOf(toGray(picture)), { rotate: 90 })));
});

Deno.test("a mosaic changes its pattern, and fields their order", () => {
  assert.equal(orient(noisePicture("pRAA", 8, 4), { flip: "h" }).format, "pgAA");
  assert.equal(orient(noisePicture("RG12", 8, 4), { rotate: 180 }).format, "BG12");
  assert.equal(orient(noisePicture("RGGB", 7, 4), { flip: "h" }).format, "RGGB");
  const interlaced = { ...ramps(4, 4), field: "seq-tb" };
  assert.equal(orient(interlaced, { flip: "h" }).field, "interlaced-tb");
  assert.equal(orient(interlaced, { flip: "v" }).field, "interlaced-bt");
  assert.equal(orient(interlaced, { rotate: 90 }).field, "none");
});

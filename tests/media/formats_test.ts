import assert from "node:assert/strict";
import { toGray } from "../../media/pixels/convert.ts";
import {
  allFormats,
  findFormat,
  leastPlaneSizes,
  pictureOf,
  planeSizes,
  tightStrides,
} from "../../media/pixels/formats.ts";
import { ROOT } from "../support/cli.ts";

Deno.test("formats are found by fourcc or usual name, in any case", () => {
  const expected = {
    mjpeg: "MJPG",
    MJPEG: "MJPG",
    jpeg: "JPEG",
    yuyv: "YUYV",
    YUYV422: "YUYV",
    yuv420p: "YU12",
    rgb24: "RGB3",
    gray: "GREY",
    grey: "GREY",
    h264: "H264",
    "Y16 ": "Y16",
    "y16-be": "Y16-BE",
    "Y16 -BE": "Y16-BE",
    bayer_rggb8: "RGGB",
    SRGGB10P: "pRAA",
    pgAA: "pgAA",
    pGAA: "pGAA",
  };
  for (const [name, fourcc] of Object.entries(expected)) {
    assert.equal(findFormat(name)?.fourcc, fourcc, name);
  }
  assert.equal(findFormat("constructor"), undefined);
  assert.equal(findFormat(""), undefined);
});

Deno.test("every fourcc and name leads to its own row", () => {
  for (const format of allFormats()) {
    for (const name of [format.fourcc, ...format.names]) assert.equal(findFormat(name), format);
  }
});

Deno.test("docs/formats.md lists every format", () => {
  const page = Deno.readTextFileSync(`${ROOT}/docs/formats.md`);
  assert.deepEqual(
    allFormats().map(({ fourcc }) => fourcc).filter((f) => !page.includes(`\`${f}\``)),
    [],
  );
});

Deno.test("strides and sizes follow the layout", () => {
  const sizes = (name, ...rest) => planeSizes(findFormat(name), ...rest);
  assert.deepEqual(sizes("YUYV", 640, 480), [614_400]);
  assert.deepEqual(sizes("YU12", 5, 3), [15 + 2 * 6]);
  assert.deepEqual(sizes("YU12", 8, 4, [16]), [64 + 2 * 16]);
  assert.deepEqual(sizes("NV24", 8, 4, [16]), [64 + 128]);
  assert.deepEqual(sizes("YM12", 8, 4, [16, 6, 4]), [64, 12, 8]);
  assert.deepEqual(tightStrides(findFormat("NM12"), 5), [5, 6]);
  assert.deepEqual(tightStrides(findFormat("pRAA"), 3280), [4100]);
  assert.deepEqual(tightStrides(findFormat("pRCC"), 4056), [6084]);
  assert.deepEqual(leastPlaneSizes(findFormat("YUYV"), 4, 3, [32]), [2 * 32 + 8]);
  assert.deepEqual(leastPlaneSizes(findFormat("YU12"), 8, 4, [16]), [64 + 16 + 8 + 4]);
});

Deno.test("pictureOf splits an image into its memory planes", () => {
  const data = new Uint8Array(13).map((_, index) => index).subarray(1);
  const { format, planes, colour } = pictureOf({ format: "nv12m", width: 4, height: 2, data });
  assert.equal(format, "NM12");
  assert.equal(colour.range, "limited");
  assert.deepEqual(planes.map(({ data }) => [...data]), [[1, 2, 3, 4, 5, 6, 7, 8], [
    9,
    10,
    11,
    12,
  ]]);
});

Deno.test("pictureOf says what is wrong with an image", () => {
  const good = { format: "RGB3", width: 2, height: 2, data: new Uint8Array(12) };
  assert.throws(() => pictureOf({ ...good, height: 3 }), /has 12 bytes, but 2x3 RGB3 takes 18/);
  assert.throws(() => pictureOf({ ...good, width: 1.5 }), /size is 1.5x2/);
  assert.throws(() => pictureOf({ ...good, width: 1e9 }), /size is 1000000000x2/);
  assert.throws(() => pictureOf({ ...good, format: "CMYK" }), /format is CMYK/);
  assert.throws(() => pictureOf({ ...good, format: undefined }), /format is undefined/);
  assert.throws(() => pictureOf({ ...good, data: [1, 2] }), /not a Uint8Array/);
});

Deno.test("H.264 and unknown formats are refused by name", () => {
  const picture = pictureOf({ format: "H264", width: 2, height: 2, data: new Uint8Array(4) });
  assert.throws(() => toGray(picture), { code: "unsupported", message: /H264/ });
  assert.throws(() => toGray({ ...picture, format: "S920" }), {
    code: "unsupported",
    message: /S920/,
  });
});

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toGray, toPlanarYuv, toRgb } from "../../media/pixels/convert.ts";
import { findFormat, pictureOf } from "../../media/pixels/formats.ts";
import { toRaster } from "../../media/pixels/raster.ts";
import { convertPicture, tightPlanes } from "../../media/pixels/repack.ts";
import {
  anyPicture,
  assertClose,
  check,
  colourOf,
  ffmpegConvert,
  noise,
  noisePicture,
  padded,
  ramps,
  RAW_FORMATS,
} from "../support/pixels.ts";

const image = (format, width, height, bytes) =>
  pictureOf({ format, width, height, data: Uint8Array.from(bytes) });

Deno.test("layouts read as ffmpeg writes them", async () => {
  const source = ramps(96, 64).planes[0].data;
  // Each with the levels that its precision, its subsampling and dithering lose.
  // deno-fmt-ignore
  const tolerances = {
    yuyv422: 6, uyvy422: 6, yvyu422: 6, yuv420p: 8, yuv444p: 3, yuv411p: 9, yuv410p: 14, nv21: 8,
    nv24: 3, p010le: 8, "0bgr": 0, rgb48le: 1, x2rgb10le: 5, rgb565be: 12, bgr444le: 34,
  };
  await Promise.all(
    Object.entries(tolerances).map(async ([format, tolerance]) => {
      const data = await ffmpegConvert(source, "96x64", "rgb24", format);
      assertClose(
        toRgb(pictureOf({ format, width: 96, height: 64, data })).data,
        source,
        tolerance,
        format,
      );
    }),
  );
});

Deno.test("each matrix and range converts as ffmpeg does", async () => {
  const matrices = { "601": "bt601", "709": "bt709", "bt2020": "bt2020", "smpte240m": "smpte240m" };
  const source = noise(64 * 16 * 3);
  for (const [encoding, matrix] of Object.entries(matrices)) {
    await Promise.all(["limited", "full"].map(async (range) => {
      const filter = `scale=out_color_matrix=${matrix}:out_range=${range}:flags=accurate_rnd`;
      const data = await ffmpegConvert(source, "64x16", "rgb24", "yuv444p", filter);
      const colour = colourOf(encoding, range);
      const decoded = toRgb({ ...image("YM24", 64, 16, data), colour });
      assertClose(decoded.data, source, 4, `${encoding} ${range} to RGB`);
      const encoded = convertPicture(image("RGB3", 64, 16, source), "YM24", colour);
      assertClose(
        encoded.planes.flatMap((plane) => [...plane.data]),
        data,
        1,
        `to ${encoding} ${range}`,
      );
    }));
  }
});

Deno.test("constant luminance goes there and back, and is not plain BT.2020", () => {
  const source = ramps(16, 16);
  const encoded = convertPicture(source, "YM24", colourOf("bt2020-const-lum", "limited"));
  assertClose(toRgb(encoded).data, source.planes[0].data, 6);
  // Pure red has a luminance of 0.2627, which the transfer function takes to 0.503.
  const red = convertPicture(image("RGB3", 1, 1, [255, 0, 0]), "YUV3", encoded.colour);
  assert.deepEqual([...red.planes[0].data], [126, 70, 240]);
});

Deno.test("limited range is stretched in RGB and luma, and never in grey", () => {
  const colour = colourOf("601", "limited");
  const limited = (...layout) => ({ ...image(...layout), colour });
  assert.deepEqual([...toRgb(limited("RGB3", 1, 1, [16, 235, 126])).data], [0, 255, 128]);
  assert.deepEqual([...toGray(limited("YUYV", 2, 1, [10, 128, 235, 128])).data], [0, 255]);
  assert.deepEqual([...toGray(limited("GREY", 2, 1, [10, 235])).data], [10, 235]);
  const xvYcc = { ...image("YUV3", 1, 1, [235, 128, 128]), colour: colourOf("xv709", "full") };
  assert.deepEqual([...toRgb(xvYcc).data], [255, 255, 255]);
});

Deno.test("hue runs to 180 or to 256", () => {
  const hsv = image("HSV3", 4, 1, [0, 255, 255, 60, 255, 200, 150, 255, 255, 128, 0, 90]);
  assert.deepEqual([...toRgb(hsv).data], [255, 0, 0, 0, 200, 0, 255, 0, 255, 90, 90, 90]);
  const cyan = { ...image("HSV4", 1, 1, [9, 128, 255, 255]), colour: colourOf("hsv256", "full") };
  assert.deepEqual([...toRgb(cyan).data], [0, 255, 255]);
});

Deno.test("MIPI packing follows the kernel manual's byte tables", () => {
  const samples = (format, width, bytes) => {
    const { data } = toRaster(image(format, width, 1, bytes), 1, findFormat(format).depth);
    return Array.from({ length: width }, (_, x) => data[2 * x] << 8 | data[2 * x + 1]);
  };
  assert.deepEqual(
    samples("Y10P", 4, [0xff, 0x80, 0x01, 0x00, 0b00_01_10_11]),
    [0xff << 2 | 3, 0x80 << 2 | 2, 0x01 << 2 | 1, 0],
  );
  assert.deepEqual(samples("Y12P", 4, [0xab, 0x12, 0x3c, 0xff, 0x00, 0x1e]), [
    0xabc,
    0x123,
    0xffe,
    0x001,
  ]);
  assert.deepEqual(
    samples("Y14P", 4, [1, 2, 3, 4, 0b10_000011, 0b0101_1100, 0b111001_10]),
    [1 << 6 | 0b000011, 2 << 6 | 0b1100_10, 3 << 6 | 0b10_0101, 4 << 6 | 0b111001],
  );
});

Deno.test("a packed Bayer picture equals its unpacked twin", () => {
  const mosaic = noisePicture("Y10", 12, 6);
  const packed = convertPicture(mosaic, "Y10P", mosaic.colour);
  for (
    const [loose, tight] of [["BG10", "pBAA"], ["GB10", "pGAA"], ["BA10", "pgAA"], ["RG10", "pRAA"]]
  ) {
    assert.deepEqual(
      toRaster({ ...packed, format: tight }, 3, 10),
      toRaster({ ...mosaic, format: loose }, 3, 10),
    );
  }
});

Deno.test("demosaicing restores ramps in every pattern", () => {
  const [width, height] = [101, 99];
  const rgb = ramps(width, height).planes[0].data;
  for (const pattern of ["BGGR", "GBRG", "GRBG", "RGGB"]) {
    const mosaic = new Uint8Array(width * height).map((_, at) => {
      const colour = pattern[(Math.floor(at / width) & 1) * 2 + (at % width & 1)];
      return rgb[at * 3 + "RGB".indexOf(colour)];
    });
    assertClose(toRgb(image(`s${pattern}8`, width, height, mosaic)).data, rgb, 3, pattern);
  }
});

Deno.test("toPlanarYuv repacks YUV without loss, at odd sizes too", async () => {
  const cases = [["yuyv422", "yuv422p", "422"], ["uyvy422", "yuv422p", "422"], [
    "nv21",
    "yuv420p",
    "420",
  ]];
  for (const [format, planar, chroma] of cases) {
    const picture = { ...noisePicture(format, 34, 7), colour: colourOf("709", "full") };
    const result = toPlanarYuv(picture);
    assert.deepEqual([result.chroma, result.colour], [chroma, picture.colour]);
    const expected = await ffmpegConvert(picture.planes[0].data, "34x7", format, planar, "null");
    // ffmpeg rounds an odd height down when it splits chroma pairs, so its last row is not compared.
    assert.deepEqual([...result.planes[0]], [...expected.subarray(0, 34 * 7)]);
    for (const index of [1, 2]) {
      const start = 34 * 7 + (index - 1) * result.planes[1].length;
      assert.deepEqual([...result.planes[index].subarray(0, 51)], [
        ...expected.subarray(start, start + 51),
      ]);
    }
  }
});

Deno.test("toPlanarYuv makes grey mono, and RGB limited BT.601", () => {
  const grey = toPlanarYuv(image("Y16", 1, 1, [0xff, 0xff]));
  assert.deepEqual([grey.chroma, grey.colour.range, [...grey.planes[0]]], ["mono", "full", [255]]);
  const { chroma, colour, planes } = toPlanarYuv(image("RGB3", 1, 1, [255, 0, 0]));
  assert.deepEqual([chroma, colour.encoding, colour.range], ["444", "601", "limited"]);
  assert.deepEqual(planes.map(([value]) => value), [81, 90, 240]);
});

Deno.test("padding, and what lies past the last pixel, change nothing", async () => {
  const results = (
    picture,
    shrink,
  ) => [toRgb(picture), toGray(picture, shrink), toPlanarYuv(picture)];
  await check(
    800,
    anyPicture(),
    fc.nat(21),
    fc.constantFrom(1, 2, 4, 8),
    (picture, padding, shrink) => {
      assert.deepEqual(results(padded(picture, padding), shrink), results(picture, shrink));
    },
  );
});

Deno.test("a plane one byte short is refused", async () => {
  await check(200, anyPicture(), fc.nat(9), (tight, padding) => {
    const picture = padded(tight, padding);
    const last = picture.planes.at(-1);
    const planes = picture.planes.with(-1, { ...last, data: last.data.subarray(1) });
    assert.throws(() => toRgb({ ...picture, planes }), /too few/);
    assert.throws(() => toPlanarYuv({ ...picture, planes }), /too few/);
  });
});

Deno.test("results go into given memory, and fill exactly their share of it", async () => {
  await check(300, anyPicture(), (picture) => {
    const expected = toRgb(picture).data;
    const into = new Uint8Array(expected.length + 40).fill(7);
    assert.equal(toRgb(picture, into).data.buffer, into.buffer);
    assert.deepEqual(into.subarray(0, expected.length), expected);
    assert.deepEqual(into.subarray(expected.length), new Uint8Array(40).fill(7));
    assert.deepEqual(toPlanarYuv(picture, into), toPlanarYuv(picture));
    assert.deepEqual(toGray(picture, 2, into), toGray(picture, 2));
  });
  assert.throws(() => toRgb(ramps(2, 2), new Uint8Array(11)), RangeError);
});

Deno.test("shrunk grey is the brightness of each block, in every format", () => {
  const source = ramps(125, 123);
  for (const { fourcc, kind, depth } of RAW_FORMATS.filter(({ kind }) => kind !== "hsv")) {
    // Any grey ramp is also a mosaic.
    const twin = RAW_FORMATS.find((other) =>
      other.kind === "grey" &&
      JSON.stringify(other.channels) === JSON.stringify(findFormat(fourcc).channels)
    );
    const written = convertPicture(source, kind === "bayer" ? twin.fourcc : fourcc, source.colour);
    const picture = { ...written, format: fourcc };
    const whole = toGray(picture).data;
    for (const shrink of [2, 4, 8]) {
      const { width, height, data } = toGray(picture, shrink);
      assert.deepEqual([width, height], [Math.ceil(125 / shrink), Math.ceil(123 / shrink)]);
      const middle = (block, size) => Math.min(size - 1, block * shrink + shrink / 2);
      const expected = data.map((_, at) =>
        whole[middle(Math.floor(at / width), 123) * 125 + middle(at % width, 125)]
      );
      assertClose(data, expected, 5 + 2 ** (8 - depth), `${fourcc} / ${shrink}`);
    }
  }
  assert.throws(() => toGray(source, 3), { code: "invalid-option" });
});

Deno.test("sequential fields are woven, plane by plane", () => {
  const stored = image("NV12", 2, 4, [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6]);
  const rows = (field) => [...tightPlanes({ ...stored, field })[0]].filter((_, at) => at % 2);
  assert.deepEqual(rows("seq-tb"), [1, 3, 2, 4, 5, 6]);
  assert.deepEqual(rows("seq-bt"), [3, 1, 4, 2, 6, 5]);
  assert.deepEqual(rows("interlaced"), [1, 2, 3, 4, 5, 6]);
  const odd = { ...image("GREY", 1, 5, [1, 2, 3, 4, 5]), field: "seq-tb" };
  assert.deepEqual([...toGray(odd).data], [1, 4, 2, 5, 3]);
  assert.deepEqual(toRgb(odd).data.filter((_, at) => at % 3 === 0), toGray(odd).data);
  assert.deepEqual([...toPlanarYuv({ ...odd, field: "seq-bt" }).planes[0]], [3, 1, 4, 2, 5]);
});

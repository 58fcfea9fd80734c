// The table of pixel formats. Every converter is driven by it: a new layout is a new row.

import { isSensibleSize } from "../../base/limits.ts";
import { FULL_RANGE_SRGB, type Image, type Picture } from "../picture.ts";
import { planeSizes, tightStrides } from "./geometry.ts";
import type { Layout, PixelFormat } from "./layout.ts";
import * as layouts from "./layout.ts";

export { leastPlaneSizes, planeSizes, tightStrides } from "./geometry.ts";
export type { PixelFormat } from "./layout.ts";

type Row = [fourcc: string, layout: () => Layout, ...names: string[]];

/** A run uses a few layouts, and working them all out would add 3 ms to every start. */
function onDemand<Words extends unknown[]>(
  layoutOf: (...words: Words) => Layout,
): (...words: Words) => () => Layout {
  return (...words) => () => layoutOf(...words);
}

const bitFields = onDemand(layouts.bitFields);
const compressed = onDemand(layouts.compressed);
const interleaved = onDemand(layouts.interleaved);
const mipi = onDemand(layouts.mipi);
const planar = onDemand(layouts.planar);
const separate = onDemand((joined: () => Layout) => layouts.separate(joined()));

/** The rows of the four Bayer patterns, whose samples are stored like those of `grey`. */
function bayer(fourccs: string, grey: () => Layout, suffix: string, ffmpegSuffix?: string): Row[] {
  return (["BGGR", "GBRG", "GRBG", "RGGB"] as const).map((pattern, index) => [
    fourccs.split(" ")[index]!,
    () => ({ ...grey(), kind: "bayer", pattern }),
    ...ffmpegSuffix ? [`bayer_${pattern.toLowerCase()}${ffmpegSuffix}`] : [],
    `s${pattern.toLowerCase()}${suffix}`,
  ]);
}

const ROWS: readonly Row[] = [
  ["MJPG", compressed("jpeg"), "mjpeg"],
  ["JPEG", compressed("jpeg"), "jpg"],
  ["H264", compressed("h264"), "h264", "h.264", "avc"],

  ["YUYV", interleaved("yuv", "yuyv"), "yuyv422", "yuy2"],
  ["UYVY", interleaved("yuv", "uyvy"), "uyvy422"],
  ["YVYU", interleaved("yuv", "yvyu"), "yvyu422"],
  ["VYUY", interleaved("yuv", "vyuy")],
  ["Y210", interleaved("yuv", "yuyv", 10), "y210le"],
  ["Y212", interleaved("yuv", "yuyv", 12)],
  ["Y216", interleaved("yuv", "yuyv", 16)],
  ["YUV3", interleaved("yuv", "yuv"), "yuv24"],
  ["YUV4", interleaved("yuv", "ayuv"), "yuv32"],
  ["AYUV", interleaved("yuv", "ayuv")],
  ["XYUV", interleaved("yuv", "xyuv")],
  ["VUYA", interleaved("yuv", "vuya")],
  ["VUYX", interleaved("yuv", "vuyx")],
  ["YUVA", interleaved("yuv", "yuva")],
  ["YUVX", interleaved("yuv", "yuvx")],
  ["Y444", bitFields("yuv", "a4 y4 u4 v4")],
  ["YUVO", bitFields("yuv", "a1 y5 u5 v5"), "yuv555"],
  ["YUVP", bitFields("yuv", "y5 u6 v5"), "yuv565"],

  ["YU12", planar("420", "y u v"), "yuv420p", "i420", "yuv420"],
  ["YV12", planar("420", "y v u"), "yvu420"],
  ["422P", planar("422", "y u v"), "yuv422p"],
  ["411P", planar("411", "y u v"), "yuv411p"],
  ["YUV9", planar("410", "y u v"), "yuv410p"],
  ["YVU9", planar("410", "y v u"), "yvu410"],
  ["NV12", planar("420", "y uv"), "nv12"],
  ["NV21", planar("420", "y vu"), "nv21"],
  ["NV16", planar("422", "y uv"), "nv16"],
  ["NV61", planar("422", "y vu")],
  ["NV24", planar("444", "y uv"), "nv24"],
  ["NV42", planar("444", "y vu"), "nv42"],
  ["P010", planar("420", "y uv", 10), "p010le"],
  ["P012", planar("420", "y uv", 12)],

  ["YM12", separate(planar("420", "y u v")), "yuv420m"],
  ["YM21", separate(planar("420", "y v u")), "yvu420m"],
  ["YM16", separate(planar("422", "y u v")), "yuv422m"],
  ["YM61", separate(planar("422", "y v u")), "yvu422m"],
  ["YM24", separate(planar("444", "y u v")), "yuv444p", "yuv444m"],
  ["YM42", separate(planar("444", "y v u")), "yvu444m"],
  ["NM12", separate(planar("420", "y uv")), "nv12m"],
  ["NM21", separate(planar("420", "y vu")), "nv21m"],
  ["NM16", separate(planar("422", "y uv")), "nv16m"],
  ["NM61", separate(planar("422", "y vu")), "nv61m"],

  ["RGB3", interleaved("rgb", "rgb"), "rgb24", "rgb"],
  ["BGR3", interleaved("rgb", "bgr"), "bgr24", "bgr"],
  ["AB24", interleaved("rgb", "rgba"), "rgba"],
  ["XB24", interleaved("rgb", "rgbx"), "rgb0"],
  ["AR24", interleaved("rgb", "bgra"), "bgra"],
  ["XR24", interleaved("rgb", "bgrx"), "bgr0"],
  ["BA24", interleaved("rgb", "argb"), "argb"],
  ["BX24", interleaved("rgb", "xrgb"), "0rgb"],
  ["RA24", interleaved("rgb", "abgr"), "abgr"],
  ["RX24", interleaved("rgb", "xbgr"), "0bgr"],
  ["RGB4", interleaved("rgb", "argb")],
  ["BGR4", interleaved("rgb", "bgra")],
  ["RGB6", interleaved("rgb", "rgb", 16), "rgb48le", "rgb48"],
  ["BGR6", interleaved("rgb", "bgr", 16), "bgr48le", "bgr48"],
  ["RGB1", bitFields("rgb", "r3 g3 b2"), "rgb332"],
  ["R444", bitFields("rgb", "a4 r4 g4 b4")],
  ["AR12", bitFields("rgb", "a4 r4 g4 b4")],
  ["XR12", bitFields("rgb", "x4 r4 g4 b4"), "rgb444le", "rgb444"],
  ["RA12", bitFields("rgb", "r4 g4 b4 a4")],
  ["RX12", bitFields("rgb", "r4 g4 b4 x4")],
  ["AB12", bitFields("rgb", "a4 b4 g4 r4")],
  ["XB12", bitFields("rgb", "x4 b4 g4 r4"), "bgr444le", "bgr444"],
  ["GA12", bitFields("rgb", "b4 g4 r4 a4")],
  ["BX12", bitFields("rgb", "b4 g4 r4 x4")],
  ["RGBO", bitFields("rgb", "a1 r5 g5 b5"), "rgb555le", "rgb555"],
  ["AR15", bitFields("rgb", "a1 r5 g5 b5")],
  ["XR15", bitFields("rgb", "x1 r5 g5 b5")],
  ["RA15", bitFields("rgb", "r5 g5 b5 a1")],
  ["RX15", bitFields("rgb", "r5 g5 b5 x1")],
  ["AB15", bitFields("rgb", "a1 b5 g5 r5")],
  ["XB15", bitFields("rgb", "x1 b5 g5 r5"), "bgr555le", "bgr555"],
  ["BA15", bitFields("rgb", "b5 g5 r5 a1")],
  ["BX15", bitFields("rgb", "b5 g5 r5 x1")],
  ["RGBP", bitFields("rgb", "r5 g6 b5"), "rgb565le", "rgb565"],
  ["RGBQ", bitFields("rgb", "a1 r5 g5 b5", "big-endian"), "rgb555be"],
  ["AR15-BE", bitFields("rgb", "a1 r5 g5 b5", "big-endian")],
  ["XR15-BE", bitFields("rgb", "x1 r5 g5 b5", "big-endian")],
  ["RGBR", bitFields("rgb", "r5 g6 b5", "big-endian"), "rgb565be"],
  ["BGRH", bitFields("rgb", "b6 g6 r6 x14", "big-endian"), "bgr666"],
  ["AR30", bitFields("rgb", "a2 r10 g10 b10"), "x2rgb10le"],
  ["RA30", bitFields("rgb", "r10 g10 b10 a2")],
  ["RX30", bitFields("rgb", "r10 g10 b10 x2")],

  ["HSV3", interleaved("hsv", "hsv"), "hsv24"],
  ["HSV4", interleaved("hsv", "xhsv"), "hsv32"],

  ["GREY", interleaved("grey", "y"), "gray", "gray8", "y8"],
  ["Y10", bitFields("grey", "x6 y10"), "gray10le", "gray10"],
  ["Y12", bitFields("grey", "x4 y12"), "gray12le", "gray12"],
  ["Y012", bitFields("grey", "y12 x4")],
  ["Y14", bitFields("grey", "x2 y14"), "gray14le", "gray14"],
  ["Y16", bitFields("grey", "y16"), "gray16le", "gray16"],
  ["Y16-BE", bitFields("grey", "y16", "big-endian"), "gray16be"],
  ["Z16", bitFields("grey", "y16")],
  ["Y10P", mipi(10)],
  ["Y12P", mipi(12)],
  ["Y14P", mipi(14)],

  ...bayer("BA81 GBRG GRBG RGGB", interleaved("grey", "y"), "8", "8"),
  ...bayer("BG10 GB10 BA10 RG10", bitFields("grey", "x6 y10"), "10"),
  ...bayer("BG12 GB12 BA12 RG12", bitFields("grey", "x4 y12"), "12"),
  ...bayer("BG14 GB14 GR14 RG14", bitFields("grey", "x2 y14"), "14"),
  ...bayer("BYR2 GB16 GR16 RG16", bitFields("grey", "y16"), "16", "16le"),
  ...bayer("pBAA pGAA pgAA pRAA", mipi(10), "10p"),
  ...bayer("pBCC pGCC pgCC pRCC", mipi(12), "12p"),
  ...bayer("pBEE pGEE pgEE pREE", mipi(14), "14p"),
];

const made = new Map<string, PixelFormat>();

function formatOf([fourcc, layout, ...names]: Row): PixelFormat {
  if (!made.has(fourcc)) made.set(fourcc, { fourcc, names, ...layout() });
  return made.get(fourcc)!;
}

/** Every format that v4cap knows. */
export function allFormats(): PixelFormat[] {
  return ROWS.map(formatOf);
}

/** The format with this fourcc or usual name, in any case. Exact case wins: pGAA is not pgAA. */
export function findFormat(fourccOrName: string): PixelFormat | undefined {
  const known = made.get(fourccOrName);
  if (known) return known;
  const name = fourccOrName.replaceAll(" ", "");
  const folded = name.toLowerCase();
  const row = ROWS.find((row) => row[0] === name) ??
    ROWS.find((row) => row[0].toLowerCase() === folded || row.includes(folded, 2));
  return row && formatOf(row);
}

/** The fourcc of the mosaic that is stored like `format`, but has another pattern. */
export function withPattern({ depth, channels }: PixelFormat, pattern: string): string {
  return allFormats().find((other) =>
    other.pattern === pattern && other.depth === depth &&
    other.channels[0]!.packing === channels[0]!.packing
  )!.fourcc;
}

/** A tightly packed image as a picture over the same memory. YUV is taken as limited BT.601. */
export function pictureOf({ format: name, width, height, data }: Image): Picture {
  const format = typeof name === "string" ? findFormat(name) : undefined;
  if (!format) throw new Error(`The image's format is ${name}: give one such as RGB3 or GREY`);
  if (!isSensibleSize(width, height)) {
    throw new Error(`The image's size is ${width}x${height}: give a whole, sensible size above 0`);
  }
  if (!ArrayBuffer.isView(data)) throw new Error("The image's data is not a Uint8Array");

  const sizes = format.planes.length ? planeSizes(format, width, height) : [data.byteLength];
  const needed = sizes.reduce((sum, size) => sum + size);
  if (data.byteLength !== needed) {
    throw new Error(
      `The image has ${data.byteLength} bytes, but ${width}x${height} ${format.fourcc} takes ${needed}`,
    );
  }
  let start = data.byteOffset;
  const planes = tightStrides(format, width).map((stride, index) => {
    const plane = new Uint8Array(data.buffer, start, sizes[index]);
    start += plane.length;
    return { data: plane, stride };
  });
  const colour = {
    ...FULL_RANGE_SRGB,
    ...format.kind === "yuv" && { range: "limited" } as const,
    ...format.kind === "hsv" && { encoding: "hsv180" } as const,
  };
  return { format: format.fourcc, width, height, planes, colour, field: "none" };
}

/** Whether the format is a known one that is not compressed. */
export function hasRows({ format }: { readonly format: string }): boolean {
  return Boolean(findFormat(format)?.planes.length);
}

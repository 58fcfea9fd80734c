// The words that the table of formats is written in.

/** What a format's numbers stand for. */
export type FormatKind = "yuv" | "rgb" | "hsv" | "grey" | "bayer" | "jpeg" | "h264";

/** The colours of a mosaic's top left 2x2 pixels, row by row. */
export type BayerPattern = "BGGR" | "GBRG" | "GRBG" | "RGGB";

/** How many pixels share one sample, across and down. */
export interface Subsampling {
  readonly x: number;
  readonly y: number;
}

/** A rectangle of bytes. Several may follow one another in one memory plane, as in NV12. */
export interface PlaneLayout {
  /** A row is made of whole groups of `groupBytes`, each for `groupPixels` pixels. */
  readonly groupBytes: number;
  readonly groupPixels: number;
  /** Rows of the picture that one row of the plane serves. */
  readonly rowPixels: number;
}

/** Where the samples of one component lie. */
export interface Channel {
  readonly plane: number;
  readonly subsampling: Subsampling;
  /** Bytes from the start of a row to its first sample, and from one sample to the next. */
  readonly offset: number;
  readonly step: number;
  /** A sample is `bits` wide, `shift` bits up in a word of `wordBytes`. */
  readonly bits: number;
  readonly shift: number;
  readonly wordBytes: number;
  readonly packing: "little-endian" | "big-endian" | "mipi";
}

/** Everything about a format but its names. */
export interface Layout {
  readonly kind: FormatKind;
  /** Significant bits in the widest sample. */
  readonly depth: number;
  /** Blocks of memory in a buffer: 1, or one for each of `planes`. */
  readonly memoryPlanes: number;
  /** The chroma's subsampling; 1 by 1 in all but YUV formats. */
  readonly subsampling: Subsampling;
  /** Empty in compressed formats. */
  readonly planes: readonly PlaneLayout[];
  /** Y, U, V or R, G, B or H, S, V, then any alpha. Grey and Bayer have one. */
  readonly channels: readonly Channel[];
  readonly pattern?: BayerPattern;
}

/** One row of the table. */
export interface PixelFormat extends Layout {
  /** Without trailing spaces; big-endian variants end in `-BE`. */
  readonly fourcc: string;
  /** The usual names, in lower case. ffmpeg's comes first where it has one. */
  readonly names: readonly string[];
}

type PackedKind = "yuv" | "rgb" | "hsv" | "grey";

const COMPONENTS = { yuv: "yuva", rgb: "rgba", hsv: "hsva", grey: "y" };
const WHOLE: Subsampling = { x: 1, y: 1 };
const SUBSAMPLINGS = {
  "444": WHOLE,
  "422": { x: 2, y: 1 },
  "420": { x: 2, y: 2 },
  "411": { x: 4, y: 1 },
  "410": { x: 4, y: 4 },
};

/** Samples that fill one byte, or the top `bits` of two. */
function wordChannel(
  plane: number,
  subsampling: Subsampling,
  position: number,
  spacing: number,
  bits: number,
): Channel {
  const wordBytes = bits > 8 ? 2 : 1;
  const [offset, step, shift] = [position * wordBytes, spacing * wordBytes, wordBytes * 8 - bits];
  return { plane, subsampling, offset, step, bits, shift, wordBytes, packing: "little-endian" };
}

function onePlane(kind: FormatKind, group: [number, number], channels: Channel[]): Layout {
  return {
    kind,
    depth: Math.max(...channels.map((channel) => channel.bits)),
    memoryPlanes: 1,
    subsampling: channels[1]?.subsampling ?? WHOLE,
    planes: [{ groupBytes: group[0], groupPixels: group[1], rowPixels: 1 }],
    channels,
  };
}

/** Whole samples in the order that memory holds them: `"bgrx"`, or `"yuyv"` for two pixels. */
export function interleaved(kind: PackedKind, order: string, bits = 8): Layout {
  const pixels = order.indexOf("y") === order.lastIndexOf("y") ? 1 : 2;
  const channels = [...COMPONENTS[kind]].filter((name) => order.includes(name)).map((name) =>
    name === "y" || pixels === 1
      ? wordChannel(0, WHOLE, order.indexOf(name), order.length / pixels, bits)
      : wordChannel(0, SUBSAMPLINGS["422"], order.indexOf(name), order.length, bits)
  );
  return onePlane(kind, [order.length * (bits > 8 ? 2 : 1), pixels], channels);
}

/** One word a pixel, cut into fields from its most significant bit: `"r5 g6 b5"`. */
export function bitFields(
  kind: PackedKind,
  fields: string,
  packing: "little-endian" | "big-endian" = "little-endian",
): Layout {
  const found = new Map<string, { bits: number; shift: number }>();
  let shift = 0;
  for (const field of fields.split(" ").reverse()) {
    const bits = Number(field.slice(1));
    found.set(field.charAt(0), { bits, shift });
    shift += bits;
  }
  const step = shift / 8;
  const channels = [...COMPONENTS[kind]].filter((name) => found.has(name)).map((name) => {
    const { bits, shift } = found.get(name)!;
    return { plane: 0, subsampling: WHOLE, offset: 0, step, bits, shift, wordBytes: step, packing };
  });
  return onePlane(kind, [step, 1], channels);
}

/** Grey as MIPI CSI-2 packs it: the high bytes of a few pixels, then all their low bits. */
export function mipi(bits: 10 | 12 | 14): Layout {
  const pixels = bits === 12 ? 2 : 4;
  const channel: Channel = { ...wordChannel(0, WHOLE, 0, 1, bits), packing: "mipi" };
  return onePlane("grey", [pixels * bits / 8, pixels], [channel]);
}

/** YUV with a plane for each word of `order`: `"y u v"`, or `"y vu"` with chroma interleaved. */
export function planar(chroma: keyof typeof SUBSAMPLINGS, order: string, bits = 8): Layout {
  const words = order.split(" ");
  const subsamplingOf = (plane: number) => plane === 0 ? WHOLE : SUBSAMPLINGS[chroma];
  return {
    kind: "yuv",
    depth: bits,
    memoryPlanes: 1,
    subsampling: SUBSAMPLINGS[chroma],
    planes: words.map((word, plane) => ({
      groupBytes: word.length * (bits > 8 ? 2 : 1),
      groupPixels: subsamplingOf(plane).x,
      rowPixels: subsamplingOf(plane).y,
    })),
    channels: [..."yuv"].map((name) => {
      const plane = words.findIndex((word) => word.includes(name));
      const word = words[plane]!;
      return wordChannel(plane, subsamplingOf(plane), word.indexOf(name), word.length, bits);
    }),
  };
}

/** The same layout with each plane in a block of memory of its own. */
export function separate(layout: Layout): Layout {
  return { ...layout, memoryPlanes: layout.planes.length };
}

/** A format whose frames vary in size. */
export function compressed(kind: "jpeg" | "h264"): Layout {
  return { kind, depth: 8, memoryPlanes: 1, subsampling: WHOLE, planes: [], channels: [] };
}

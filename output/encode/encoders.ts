// Pictures to packets. Only the code that a method needs is loaded.

import { recycle } from "../../base/copies.ts";
import type { Packet, Track } from "../../media/containers/track.ts";
import { type Provenance, withExif } from "../../media/exif.ts";
import { cleanJpeg, findJpeg, type JpegSpan } from "../../media/jpeg_segments.ts";
import type { Picture } from "../../media/picture.ts";
import { findFormat, pictureOf } from "../../media/pixels/formats.ts";
import type { Method } from "./methods.ts";
import type { Plan } from "../../jobs/file_options.ts";

const DEFAULT_JPEG_QUALITY = 90;

/** What is known of a picture beside its pixels. */
export interface Circumstances extends Provenance {
  readonly keyframe: boolean;
  readonly headers: Uint8Array | undefined;
  /** Where the picture lies in a JPEG frame, if that is known. */
  readonly jpeg?: JpegSpan;
  /** Lets the picture go before its packet is ready. */
  readonly release?: () => void;
}

type Encode = (picture: Picture, circumstances: Circumstances) => Packet | Promise<Packet>;

/** The way from one format into the output. */
export interface Encoder {
  /** Gets at the pixels of a compressed picture first. A failure costs that picture alone. */
  readonly decode?: (picture: Picture, headers?: Uint8Array) => Picture | Promise<Picture>;
  readonly encode: Encode;
  /** Gets the memory that pictures of this size will take. */
  readonly reserve?: (size: Pick<Picture, "width" | "height">) => Promise<void>;
  /** Whether packets are views of the picture's memory. */
  readonly borrows: boolean;
}

function trackOf({ format, width, height, colour, field }: Omit<Picture, "planes">): Track {
  return { format, width, height, colour, field };
}

function packetOf(track: Omit<Picture, "planes">, parts: readonly Uint8Array[]): Packet {
  return { track: trackOf(track), parts, keyframe: true };
}

function planesPacket(picture: Picture): Packet {
  return packetOf(picture, picture.planes.map(({ data }) => data));
}

function jpegPacket(plan: Plan, picture: Picture, parts: Uint8Array[], from: Provenance): Packet {
  // A JPEG is full-range BT.601, whatever the picture was and whatever the driver says.
  const colour = { ...picture.colour, encoding: "601", range: "full" } as const;
  const track = { ...trackOf(picture), format: "MJPG", colour };
  return packetOf(track, plan.isStills && plan.type !== "raw" ? withExif(parts, from) : parts);
}

const LOADERS: Readonly<Record<Method, (plan: Plan) => Encode | Promise<Encode>>> = {
  "copy-bytes": () => planesPacket,
  "planes": () => planesPacket,

  "copy-jpeg": (plan) => (picture, circumstances) => {
    const { data } = picture.planes[0]!;
    const span = circumstances.jpeg ?? findJpeg(data);
    if (!span) throw new Error("a plugin passed on a JPEG that is cut off or malformed");
    // Some cameras send another size than they agreed to, and players trust the container's.
    const { width, height } = span;
    const isAsStated = width === picture.width && height === picture.height;
    const actual = isAsStated ? picture : { ...picture, width, height };
    return jpegPacket(plan, actual, cleanJpeg(data, span)!, circumstances);
  },

  "copy-h264": () => (picture, { keyframe, headers }) => {
    return { track: trackOf(picture), parts: [picture.planes[0]!.data], keyframe, headers };
  },

  async jpeg(plan) {
    const { encodeJpeg, prepareEncoder } = await import("../../media/codecs/jpeg.ts");
    if (!plan.isStills) await prepareEncoder();
    return async (picture, circumstances) => {
      const jpeg = await encodeJpeg(
        picture,
        plan.quality ?? DEFAULT_JPEG_QUALITY,
        circumstances.release,
      );
      return { ...jpegPacket(plan, picture, [jpeg], circumstances), recycle: () => recycle(jpeg) };
    };
  },

  async png() {
    const { encodePng } = await import("../../media/codecs/png.ts");
    return async (picture, { utc, camera }) => {
      const text = { "Creation Time": utc, "Source": camera, "Software": "v4cap" };
      return packetOf(picture, await encodePng(picture, text));
    };
  },

  async ppm() {
    const { encodePpm } = await import("../../media/codecs/pnm.ts");
    return (picture) => packetOf(picture, encodePpm(picture));
  },

  async pgm() {
    const { encodePgm } = await import("../../media/codecs/pnm.ts");
    return (picture) => packetOf(picture, encodePgm(picture));
  },

  async planar() {
    return (await import("./raw_packets.ts")).planarPacket;
  },

  async uncompressed() {
    return (await import("./raw_packets.ts")).uncompressedPacket;
  },
};

/** Loads what it takes to write pictures of one format by `method`. */
export async function loadEncoder(plan: Plan, method: Method, fourcc: string): Promise<Encoder> {
  const encode = await LOADERS[method](plan);
  if (method.startsWith("copy-")) return { encode, borrows: true };
  const decode = await loadDecoder(fourcc, method === "pgm");
  const reserve = method === "jpeg"
    ? (await import("../../media/codecs/jpeg.ts")).reserveWorkspace
    : undefined;
  const { orientation } = plan;
  if (!orientation) return { decode, encode, reserve, borrows: false };
  const { orient } = await import("../../media/pixels/orient.ts");
  return {
    decode,
    encode: (picture, circumstances) => encode(orient(picture, orientation), circumstances),
    reserve,
    borrows: false,
  };
}

async function loadDecoder(fourcc: string, toGrey: boolean): Promise<Encoder["decode"]> {
  const kind = findFormat(fourcc)?.kind;
  if (kind === "h264") {
    const { decodeKeyframe } = await import("./h264_still.ts");
    return (picture, headers) => decodeKeyframe(headers!, picture.planes[0]!.data);
  }
  if (kind !== "jpeg") return undefined;
  const { prepareDecoder, toGray, toRgb } = await import("../../media/pixels/convert.ts");
  await prepareDecoder(fourcc);
  return (picture) => ({
    ...pictureOf(toGrey ? toGray(picture) : toRgb(picture)),
    field: picture.field,
  });
}

// Which way each format takes into each type of file.

import { findFormat } from "../../media/pixels/formats.ts";
import { findFfmpeg } from "../ffmpeg_program.ts";
import { isConverted } from "../file_types.ts";
import type { Plan } from "../plan.ts";

/** How frames become packets: three ways of copying, then the ways that start from pixels. */
export type Method =
  | "copy-bytes"
  | "copy-jpeg"
  | "copy-h264"
  | "planes"
  | "jpeg"
  | "png"
  | "ppm"
  | "pgm"
  | "planar"
  | "uncompressed";

/** Why a format cannot be written, and what to try. */
export interface Refusal {
  readonly refusal: string;
}

const OTHER_FORMAT = "choose another of the camera's formats with --format";

const NOT_JPEG: Refusal = { refusal: "they are not JPEG. Leave out --codec copy" };

/** Whether the method passes a frame's own bytes on, and so never sees its pixels. */
export const copies = (method: Method): boolean => method.startsWith("copy-");

export function chooseMethod(plan: Plan, fourcc: string): Method | Refusal {
  const kind = findFormat(fourcc)?.kind;
  const method = methodFor(plan, kind);
  const standsInTheWay = plan.transform && typeof method === "string" && copies(method);
  return standsInTheWay ? insteadOfCopying(plan, kind) : method;
}

/** For pictures that stay as they are. */
function methodFor(plan: Plan, kind: string | undefined): Method | Refusal {
  const { type, codec, quality } = plan;
  if (type === "raw") return "copy-bytes";
  if (!kind) return { refusal: `v4cap cannot decode that format. Write .raw, or ${OTHER_FORMAT}` };
  if (kind === "h264") return methodForH264(plan);
  switch (type) {
    case "h264":
      return { refusal: "v4cap does not encode H.264 itself. Write .mp4, or use --format H264" };
    case "png":
    case "ppm":
    case "pgm":
      return type;
    case "y4m":
      return "planar";
    case "mp4":
    case "webm":
      if (codec === "copy") return { refusal: "only H.264 can be copied into it. Write .mkv" };
      return kind === "jpeg" ? "copy-jpeg" : "uncompressed";
  }
  if (kind === "jpeg" && quality === undefined) return "copy-jpeg";
  if (codec !== "copy") return "jpeg";
  return type === "mkv" ? "uncompressed" : NOT_JPEG;
}

function methodForH264({ type, codec }: Plan): Method | Refusal {
  if (type === "y4m" || type === "mjpeg" || codec === "mjpeg") {
    return { refusal: `H.264 is recorded as it is. Write .mkv or .mp4, or ${OTHER_FORMAT}` };
  }
  if (type === "mkv" || type === "h264" || isConverted(type)) return "copy-h264";
  if (codec === "copy") return NOT_JPEG;
  if (findFfmpeg()) return type === "png" || type === "ppm" || type === "pgm" ? type : "jpeg";
  return {
    refusal:
      "a still from H.264 takes ffmpeg. Install it, or use --format with MJPG or a raw format such as YUYV (v4cap info lists the camera's)",
  };
}

/** For pictures that would be copied, if a transform did not need their pixels. */
function insteadOfCopying({ type, codec }: Plan, kind: string | undefined): Method | Refusal {
  if (type === "raw") {
    if (kind && kind !== "h264") return kind === "jpeg" ? "jpeg" : "planes";
    return {
      refusal:
        `they cannot be reshaped. Leave out --crop, --scale, --rotate and --flip, or ${OTHER_FORMAT}`,
    };
  }
  if (kind === "h264") {
    // ffmpeg decodes it, and applies the transform itself.
    if (isConverted(type) && codec !== "copy") return "copy-h264";
    return {
      refusal: `copied H.264 cannot be cropped, scaled or turned. Write .mp4, or ${OTHER_FORMAT}`,
    };
  }
  if (codec === "copy") {
    return {
      refusal: "cropping, scaling or turning a JPEG recompresses it. Leave out --codec copy",
    };
  }
  return isConverted(type) ? "uncompressed" : "jpeg";
}

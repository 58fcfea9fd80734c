// Which way each format takes into each type of file.

import { findFormat } from "../../media/pixels/formats.ts";
import { findFfmpeg } from "../bytes/ffmpeg_program.ts";
import type { Plan } from "../../jobs/file_options.ts";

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

export function chooseMethod(plan: Plan, fourcc: string): Method | Refusal {
  const kind = findFormat(fourcc)?.kind;
  if (plan.type === "raw") return plan.orientation ? methodForTurnedRaw(kind) : "copy-bytes";
  if (!kind) return { refusal: `v4cap cannot decode that format. Write .raw, or ${OTHER_FORMAT}` };
  if (kind === "h264") return methodForH264(plan);

  const { type, codec, quality, orientation } = plan;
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
      return kind === "jpeg" && !orientation ? "copy-jpeg" : "uncompressed";
  }
  if (kind === "jpeg" && !orientation && quality === undefined) return "copy-jpeg";
  if (codec !== "copy") return "jpeg";
  if (kind === "jpeg") return { refusal: "turning a JPEG recompresses it. Leave out --codec copy" };
  return type === "mkv" ? "uncompressed" : { refusal: "they are not JPEG. Leave out --codec copy" };
}

/** A turned picture keeps its format. */
function methodForTurnedRaw(kind: string | undefined): Method | Refusal {
  if (kind && kind !== "h264") return kind === "jpeg" ? "jpeg" : "planes";
  return { refusal: `they cannot be turned. Leave out --rotate and --flip, or ${OTHER_FORMAT}` };
}

function methodForH264({ type, codec, orientation }: Plan): Method | Refusal {
  if (type === "y4m" || type === "mjpeg" || codec === "mjpeg") {
    return { refusal: `H.264 is recorded as it is. Write .mkv or .mp4, or ${OTHER_FORMAT}` };
  }
  if (orientation && (type === "mkv" || codec === "copy")) {
    return { refusal: `copied H.264 cannot be turned. Write .mp4, or ${OTHER_FORMAT}` };
  }
  if (type === "mkv" || type === "h264" || type === "mp4" || type === "webm") return "copy-h264";
  if (codec === "copy") return { refusal: "they are not JPEG. Leave out --codec copy" };
  if (findFfmpeg()) return type === "png" || type === "ppm" || type === "pgm" ? type : "jpeg";
  return {
    refusal:
      "a still from H.264 takes ffmpeg. Install it, or use --format with MJPG or a raw format such as YUYV (v4cap info lists the camera's)",
  };
}

// Work that the first picture would otherwise wait for, done while the camera is still exposing it.

import type { Stream } from "../../capture/contract.ts";
import { withExif } from "../../media/exif.ts";
import { findJpeg } from "../../media/jpeg_segments.ts";
import { findFormat } from "../../media/pixels/formats.ts";
import type { Encoder } from "./encoders.ts";

const SIDE = 16;

/** Encodes a tiny picture, which loads the native libraries and compiles the code on its way. */
export async function rehearse(encoder: Encoder, stream: Stream): Promise<void> {
  const format = findFormat(stream.format);
  // Any time will do, and a `Date` would load the time zones.
  const provenance = { camera: stream.card, utc: "1970-01-01T00:00:00.000000Z" };
  if (format?.kind === "jpeg") {
    findJpeg(new Uint8Array(SIDE));
    withExif([], provenance);
  }
  if (!format?.planes.length || encoder.borrows) return;
  const { blankPicture } = await import("../../media/pixels/planes.ts");
  await encoder.reserve?.(stream);
  const picture = blankPicture({ ...stream, width: SIDE, height: SIDE });
  await encoder.encode(picture, { ...provenance, keyframe: true, headers: undefined });
}

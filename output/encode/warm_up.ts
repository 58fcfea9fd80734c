import type { Stream } from "../../capture/contract.ts";
import { findFormat } from "../../media/pixels/formats.ts";
import type { Encoder } from "./encoders.ts";
import { copies } from "./methods.ts";

const SIDE = 16;

/**
 * Encodes a tiny picture before the camera starts, which loads the native libraries and compiles
 * the code on its way. If this fails, so will the first frame, which then says why.
 */
export async function warmUp({ method, encode }: Encoder, stream: Stream): Promise<void> {
  if (!findFormat(stream.format)?.planes.length || copies(method)) return;
  const { blankPicture } = await import("../../media/pixels/planes.ts");
  if (method === "jpeg") {
    await (await import("../../media/codecs/jpeg.ts")).reserveWorkspace(stream);
  }
  const picture = blankPicture({ ...stream, width: SIDE, height: SIDE });
  // Any time will do, and a `Date` would load the time zones.
  const hints = { camera: stream.card, utc: "1970-01-01T00:00:00.000000Z" };
  await Promise.try(() => encode(picture, hints)).catch(() => {});
}

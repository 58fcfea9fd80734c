import type { Stream } from "../../capture/contract.ts";
import { hasRows } from "../../media/pixels/formats.ts";
import type { Encoder } from "./encoders.ts";
import { copies } from "./methods.ts";

/** As many as the pictures that overlap at the start of a recording. */
const OVERLAPPING = 3;

/**
 * Encodes a few pictures before the camera starts, so that the first frames wait for no library,
 * worker, compiler or page fault. If this fails, so will the first frame, which then says why.
 */
export async function warmUp({ method, encode }: Encoder, stream: Stream): Promise<void> {
  if (copies(method)) return;
  const { blankPicture } = await import("../../media/pixels/planes.ts");
  const format = hasRows(stream) ? stream.format : "RGB3";
  const picture = blankPicture({ ...stream, format });
  // Any time will do, and a `Date` would load the time zones.
  const hints = { camera: stream.card, utc: "1970-01-01T00:00:00.000000Z" };
  const once = async () => (await encode(picture, hints)).recycle?.();
  await Promise.allSettled(Array.from({ length: method === "jpeg" ? OVERLAPPING : 1 }, once));
}

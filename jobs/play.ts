import type { Summary } from "../base/summary.ts";
import type { PlayOptions } from "./playing/options.ts";

/**
 * Sends raw or Y4M frames, VBI or metadata to an output device, each at its time.
 *
 * ```ts ignore
 * import { play } from "v4cap";
 *
 * await play("/dev/video10", "clip.raw", { format: "YUYV", size: "1280x720", fps: 30 });
 * ```
 *
 * @param device A path, a number or a selector. `undefined` is the first output node.
 * @param file A file, a pipe, or `"-"` for stdin.
 * @param options What the frames are, and how to send them.
 */
export async function play(
  device: string | number | undefined,
  file: string,
  options: PlayOptions = {},
): Promise<Summary> {
  const { Playback } = await import("./playing/playback.ts");
  return await new Playback(options).complete(device, file);
}

import { joinBytes } from "../../media/bytes.ts";
import type { Picture } from "../../media/picture.ts";
import { pictureOf } from "../../media/pixels/formats.ts";
import { startFfmpeg } from "../ffmpeg_program.ts";

const ARGUMENTS = "-f h264 -i pipe:0 -frames:v 1 -pix_fmt rgb24 -c:v ppm -f image2pipe pipe:1";

/** Has ffmpeg decode one keyframe. */
export async function decodeKeyframe(headers: Uint8Array, frame: Uint8Array): Promise<Picture> {
  const input = joinBytes([headers, frame]);
  const ffmpeg = startFfmpeg(ARGUMENTS.split(" "));
  // If ffmpeg stops reading, its own complaint says why.
  const fed = ReadableStream.from([input]).pipeTo(ffmpeg.stdin).catch(() => {});
  const [parts, complaint] = await Promise.all([Array.fromAsync(ffmpeg.stdout), ffmpeg.ended, fed]);
  const ppm = joinBytes(parts);
  const header = /^P6\n(\d+) (\d+)\n255\n/.exec(String.fromCharCode(...ppm.subarray(0, 32)));
  if (!header) throw new Error(`ffmpeg cannot decode the keyframe: ${complaint ?? "no picture"}`);
  const [width, height] = [Number(header[1]), Number(header[2])];
  return pictureOf({ format: "RGB3", width, height, data: ppm.subarray(header[0].length) });
}

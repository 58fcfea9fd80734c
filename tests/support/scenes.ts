// Pictures and streams of 640x360, made by ffmpeg from a filter graph.

import { run } from "./cli.ts";

export const MOVING = "testsrc2=s=640x360:r=30";

/** The first frames of a filter graph, written with these arguments. */
export async function render(graph, frames, args) {
  const input = ["-nostdin", "-v", "error", "-filter_complex", graph, "-frames:v", frames];
  return (await run(["ffmpeg", ...input, ...args.split(" "), "-"])).bytes;
}

/** `bytes` in pieces of `size`. */
export function piecesOf(bytes, size) {
  const count = Math.ceil(bytes.length / size);
  return Array.from({ length: count }, (_, n) => bytes.subarray(n * size, (n + 1) * size));
}

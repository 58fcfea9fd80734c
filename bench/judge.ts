// Reads what a tool wrote, with ffmpeg, so that a wrong result never counts as a quick one.

import { run } from "./programs.ts";
import type { Webcam } from "./webcam.ts";

/** Below this, a file shows something else than the camera did. */
const LEAST_PSNR = 24;

function inputFor(path: string, { size }: Webcam): string[] {
  const isBare = /\.(raw|YUYV)$/.test(path);
  return [...isBare ? ["-f", "rawvideo", "-pix_fmt", "yuyv422", "-s", size] : [], "-i", path];
}

/** How near the first picture in a file is to the camera's, in dB. `Infinity` if it is the same. */
export async function psnrOf(path: string, webcam: Webcam): Promise<number> {
  const inputs = [...inputFor(path, webcam), ...inputFor(webcam.payload, webcam)];
  const first = "trim=end_frame=1,setpts=0,scale,format=yuvj422p";
  const graph = `[0]${first}[written];[1]${first}[sent];[written][sent]psnr`;
  const { stderr } = await run(["ffmpeg", ...inputs, "-lavfi", graph, "-f", "null", "-"]);
  const [, average] = /PSNR .* average:(\S+)/.exec(stderr)!;
  return average === "inf" ? Infinity : Number(average);
}

/** Throws unless the file has the camera's picture `frames` times. Gives its PSNR. */
export async function judge(path: string, webcam: Webcam, frames: number): Promise<number> {
  const listing = ["-c", "copy", "-f", "framecrc", "-"];
  const { stdout } = await run(["ffmpeg", ...inputFor(path, webcam), ...listing]);
  const checksums = stdout.match(/(?<=^0,.*)0x[0-9a-f]{8}/gm) ?? [];
  if (checksums.length !== frames) {
    throw new Error(`${path} has ${checksums.length} frames, not ${frames}`);
  }
  // The camera repeats one picture, so the first frame can then speak for them all.
  if (new Set(checksums).size > 1) throw new Error(`The frames of ${path} differ`);
  const psnr = await psnrOf(path, webcam);
  if (psnr < LEAST_PSNR) throw new Error(`${path} shows another picture: its PSNR is ${psnr} dB`);
  return psnr;
}

/** Throws unless a log has a record for each frame. */
export async function judgeLog(path: string, frames: number): Promise<void> {
  const lines = (await Deno.readTextFile(path)).trimEnd().split("\n");
  const logged = lines.filter((line) => JSON.parse(line).type === "frame").length;
  if (logged !== frames) throw new Error(`${path} has ${logged} frames, not ${frames}`);
}

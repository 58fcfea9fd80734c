// What ffmpeg sees and hears in a recording of tools/usbcam.

import { run } from "../programs.ts";
import type { Visit } from "./usb_guest.ts";

export interface Picture {
  /** On the file's timeline. */
  readonly timeUs: number;
  /** The truth, on the monotonic clock. */
  readonly exposureUs: number;
}

/** The top of a picture holds its number in this many black or white cells. */
const CELLS = 16;
const LOUD = 3000;
/** A tone begins after at least this much silence. */
const SILENT_SECONDS = 0.5;

async function probe(path: string, stream: string, entry: string): Promise<number[]> {
  const selection = ["-select_streams", stream, "-show_entries", entry];
  const { stdout } = await run(["ffprobe", ...selection, "-of", "default=nw=1:nk=1", path]);
  return stdout.trimEnd().split("\n").map(Number);
}

async function decode(path: string, output: string): Promise<Uint8Array> {
  await run(["ffmpeg", "-y", "-i", path, ...output.split(" "), `${path}.decoded`]);
  return Deno.readFile(`${path}.decoded`);
}

export async function picturesIn({ folder, exposures }: Visit, name: string): Promise<Picture[]> {
  const path = `${folder}/${name}`;
  const top = `crop=iw:ih/8:0:0,scale=${CELLS}:1:flags=area,format=gray`;
  const cells = await decode(path, `-an -fps_mode passthrough -vf ${top} -f rawvideo`);
  const times = await probe(path, "v", "frame=pts_time");
  return times.map((seconds, at) => {
    const bits = cells.subarray(at * CELLS, (at + 1) * CELLS);
    const exposureUs = exposures.get(bits.reduce((sum, cell) => 2 * sum + (cell >> 7), 0));
    if (!exposureUs) throw new Error(`Picture ${at} of ${name} is none that the camera took`);
    return { timeUs: 1e6 * seconds, exposureUs };
  });
}

/** When each tone begins, in µs, if the samples are played one after another as an editor does. */
export async function tonesIn({ folder }: Visit, name: string): Promise<number[]> {
  const path = `${folder}/${name}`;
  const samples = new Int16Array((await decode(path, "-vn -ac 1 -f s16le")).buffer);
  const [rate] = await probe(path, "a", "stream=sample_rate") as [number];
  const [start] = await probe(path, "a", "frame=pts_time") as [number];
  const tones: number[] = [];
  let lastLoud = 0;
  for (const [at, sample] of samples.entries()) {
    if (Math.abs(sample) < LOUD) continue;
    if (at - lastLoud > SILENT_SECONDS * rate) tones.push(1e6 * (start + at / rate));
    lastLoud = at;
  }
  return tones;
}

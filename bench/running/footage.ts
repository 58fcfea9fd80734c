// Reads what a tool made of a film, with ffmpeg.

import { run } from "../programs.ts";
import type { Film } from "./films.ts";

/** Another moment of the same film reaches this, and a blank picture is far below. */
const LEAST_PSNR = 20;

export interface Footage {
  readonly frames: number;
  readonly bytesASecond: number;
  /** In dB, against the camera's frames: all for `.mp4`, and else the first. */
  readonly psnr: number;
  readonly width: number;
  /** How long its sound is; 0 if it has none. */
  readonly soundSeconds: number;
}

interface Listing {
  streams: { codec_type: string; width: number; nb_read_packets: string }[];
}

/** Pairs frames by their times, so that a lost one puts no others out. */
async function psnrOf(path: string, film: Film, frames: number): Promise<number> {
  const alike = `settb=1/${film.fps},scale=${film.size}:out_range=tv,format=yuv420p`;
  const written = `[0:v]trim=end_frame=${frames},setpts=PTS-STARTPTS,${alike}[written]`;
  const graph = `${written};[1]${alike}[sent];[written][sent]psnr=shortest=1`;
  const inputs = ["-i", path, ...film.input];
  const { stderr } = await run(["ffmpeg", ...inputs, "-lavfi", graph, "-an", "-f", "null", "-"]);
  return Number(/PSNR .* average:(\S+)/.exec(stderr)![1]!.replace("inf", "Infinity"));
}

async function soundSecondsOf(path: string): Promise<number> {
  const rate = 1000;
  const byteASample = ["-vn", "-ac", "1", "-ar", `${rate}`, "-f", "u8", "-y", `${path}.u8`];
  await run(["ffmpeg", "-i", path, ...byteASample]);
  return (await Deno.stat(`${path}.u8`)).size / rate;
}

/** Throws unless the file shows the film. */
export async function review(path: string, film: Film): Promise<Footage> {
  const { stdout } = await run(["ffprobe", "-count_packets", "-show_streams", "-of", "json", path]);
  const { streams }: Listing = JSON.parse(stdout);
  const video = streams.find(({ codec_type }) => codec_type === "video")!;
  const frames = Number(video.nb_read_packets);
  // The other types may start anywhere in the film, so their frames cannot be paired.
  const psnr = await psnrOf(path, film, path.endsWith(".mp4") ? frames : 1);
  if (psnr < LEAST_PSNR) throw new Error(`${path} shows another scene: its PSNR is ${psnr} dB`);
  return {
    frames,
    bytesASecond: (await Deno.stat(path)).size * film.fps / frames,
    psnr,
    width: video.width,
    soundSeconds: streams.length > 1 ? await soundSecondsOf(path) : 0,
  };
}

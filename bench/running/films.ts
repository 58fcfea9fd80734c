// Short films for tools/fakecam to loop, with fresh sensor noise in every frame.

import { run } from "../programs.ts";
import { ENCODING, LENS_AND_SENSOR, type Mode, showing, type Webcam } from "../webcam.ts";

export type Scene = "still" | "busy";

export interface Film extends Webcam {
  /** Holds the frames, and nothing else. */
  readonly folder: string;
  /** ffmpeg's options for reading the frames in the camera's order, without end. */
  readonly input: readonly string[];
}

/** A prime above any count of buffers. Else fakecam would spare some tools the filling of theirs. */
const LOOP_FRAMES = 61;
const SOURCES = { still: ",loop=-1:1", busy: "" };

const nameOf = (frame: number): string => `${frame}`.padStart(4, "0");

async function filmIn(folder: string, mode: Mode): Promise<Film> {
  const coding = mode.format === "MJPG"
    ? ["-c:v", "mjpeg"]
    : ["-c:v", "rawvideo", "-pixel_format", "yuyv422", "-video_size", mode.size];
  const looping = ["-f", "image2", "-loop", "1", "-framerate", `${mode.fps}`];
  const input = [...looping, ...coding, "-i", `${folder}/%04d`];
  return { ...await showing(`${folder}/*`, mode), folder, input };
}

/** Draws a scene, unless `parent` has it already. */
export async function shoot(parent: string, mode: Mode, scene: Scene): Promise<Film> {
  const { format, size, fps, hasStandardTables } = mode;
  const tables = hasStandardTables ? ["-huffman", "default"] : [];
  const folder = `${parent}/films/${[scene, size, format, ...tables].join("-")}`;
  if (!await Deno.stat(folder).catch(() => false)) {
    await Deno.mkdir(folder, { recursive: true });
    const source = `testsrc2=size=${size}:rate=${fps}${SOURCES[scene]},${LENS_AND_SENSOR}`;
    const drawing = ["-f", "lavfi", "-i", source, "-frames:v", `${LOOP_FRAMES}`];
    const files = ["-f", "image2", "-start_number", "0", `${folder}/%04d`];
    await run(["ffmpeg", ...drawing, ...ENCODING[format], ...tables, ...files]);
  }
  return filmIn(folder, mode);
}

/** A still scene that turns busy after `seconds`, for as long again. */
export async function shootAwakening(parent: string, mode: Mode, seconds: number): Promise<Film> {
  const [still, busy] = [await shoot(parent, mode, "still"), await shoot(parent, mode, "busy")];
  const folder = await Deno.makeTempDir({ dir: `${parent}/films` });
  const stillFrames = seconds * mode.fps;
  for (let frame = 0; frame < 2 * stillFrames; frame++) {
    const from = frame < stillFrames ? still : busy;
    await Deno.link(`${from.folder}/${nameOf(frame % LOOP_FRAMES)}`, `${folder}/${nameOf(frame)}`);
  }
  return filmIn(folder, mode);
}

// tools/fakecam, showing a picture with a lens's softness and a sensor's noise.

import { type Environment, ROOT, run } from "./programs.ts";

export interface Mode {
  readonly format: "YUYV" | "MJPG";
  readonly size: string;
  /** 0 gives a frame whenever one is asked for. */
  readonly fps: number;
  /** MJPG with the standard Huffman tables, as webcams send it, and not a set for each picture. */
  readonly hasStandardTables?: boolean;
}

export interface Webcam extends Mode {
  readonly path: string;
  /** The file whose bytes every frame has, or a glob of files that take turns. */
  readonly payload: string;
  /** What a process needs to see the camera. With it, fakecam's own script is never timed. */
  readonly env: Environment;
}

export const HD = "1280x720";
export const FULL_HD = "1920x1080";

export const LENS_AND_SENSOR = "gblur=sigma=1.5,noise=alls=6:allf=t";

export const ENCODING = {
  YUYV: ["-pix_fmt", "yuyv422", "-c:v", "rawvideo"],
  MJPG: ["-pix_fmt", "yuvj422p", "-c:v", "mjpeg", "-q:v", "3"],
};

/** A camera that repeats one picture. */
export async function plugIn(folder: string, mode: Mode): Promise<Webcam> {
  const { format, size } = mode;
  const payload = `${folder}/${size}.${format}`;
  const scene = `testsrc2=size=${size},${LENS_AND_SENSOR}`;
  const drawing = ["-f", "lavfi", "-i", scene, "-frames:v", "1"];
  await run(["ffmpeg", "-y", ...drawing, ...ENCODING[format], "-f", "rawvideo", payload]);
  return showing(payload, mode);
}

export async function showing(payload: string, mode: Mode): Promise<Webcam> {
  const { stdout } = await run([`${ROOT}/tools/fakecam`, "printenv", "CAM", "LD_PRELOAD"]);
  const [path, library] = stdout.split("\n") as [string, string];
  const env = {
    CAM: path,
    LD_PRELOAD: library,
    FAKECAM_FRAMES: payload,
    FAKECAM_FORMAT: mode.format,
    FAKECAM_SIZE: mode.size,
    FAKECAM_FPS: String(mode.fps),
  };
  return { ...mode, path, payload, env };
}

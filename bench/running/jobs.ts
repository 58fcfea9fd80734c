// The jobs that are left running, and each tool's command for them.

import { FULL_HD, HD, type Mode } from "../webcam.ts";
import type { Film, Scene } from "./films.ts";

/** What a command is made from. */
export interface Order {
  readonly film: Film;
  /** Where the recording goes. It is alone in its folder. */
  readonly file: string;
  /** Free ports on loopback. A viewer comes to the first. */
  readonly ports: readonly [number, number];
}

export interface Tool {
  readonly name: "v4cap" | "ffmpeg" | "motion" | "ustreamer";
  readonly args: (order: Order) => string[];
  /** The address of a live picture, which one viewer then watches. */
  readonly route?: string;
}

export interface Setting {
  readonly mode: Mode;
  /** An awakening is still while a tool is measured, and then has to set off a recording. */
  readonly scene: Scene | "awakening";
  readonly type: "mp4" | "mkv" | "mpjpeg";
}

export interface RunningJob extends Setting {
  readonly name: string;
  readonly title: string;
  /** The most CPU time that v4cap may take, as a share of the peer's. */
  readonly target: number;
  readonly v4cap: Tool;
  readonly peer: Tool;
}

export function record(...flags: string[]): Tool {
  return {
    name: "v4cap",
    // With no frame skipped, every tool's file starts at the same one.
    args: ({ film, file }) => ["record", "-d", film.path, "--skip", "0", ...flags, file],
  };
}

function ffmpeg(...output: string[]): Tool {
  const input = ["-v", "error", "-nostdin", "-f", "v4l2", "-i"];
  return {
    name: "ffmpeg",
    args: ({ film, file }) => [...input, film.path, "-fps_mode", "passthrough", ...output, file],
  };
}

/** Debian's settings, but for the camera's mode and for where things go. */
const MOTION: Tool = {
  name: "motion",
  args({ film, file, ports }) {
    const folder = file.slice(0, file.lastIndexOf("/"));
    const [width, height] = film.size.split("x");
    const changes = Object.entries({
      video_device: film.path,
      width,
      height,
      framerate: film.fps,
      target_dir: folder,
      movie_filename: "output",
      log_file: `${folder}/motion.log`,
      stream_port: ports[0],
      stream_localhost: "on",
      webcontrol_port: ports[1],
      webcontrol_localhost: "on",
    }).map((pair) => pair.join(" "));
    const usual = Deno.readTextFileSync("/etc/motion/motion.conf");
    Deno.writeTextFileSync(`${folder}/motion.conf`, [usual, ...changes, ""].join("\n"));
    return ["-n", "-c", `${folder}/motion.conf`];
  },
};

const CLOCK_TEXT = "drawtext=text=%{localtime}:fontsize=32:fontcolor=white:box=1:boxcolor=black" +
  ":x=16:y=h-th-16";

const MP4 = {
  type: "mp4",
  target: 1.25,
  v4cap: record(),
  peer: ffmpeg("-c:v", "libx264", "-preset", "veryfast", "-crf", "23", "-pix_fmt", "yuv420p"),
} as const;

const PREVIEW: Pick<RunningJob, "scene" | "type" | "v4cap" | "peer"> = {
  scene: "still",
  type: "mpjpeg",
  v4cap: {
    name: "v4cap",
    route: "/stream.mjpg",
    args: ({ film, ports }) => ["watch", "-d", film.path, "--plugin", `preview,port=${ports[0]}`],
  },
  peer: {
    name: "ustreamer",
    route: "/stream",
    args: ({ film, ports }) => [
      ...["--device", film.path, "--resolution", film.size],
      ...["--format", film.format === "MJPG" ? "MJPEG" : "YUYV"],
      ...["--host", "127.0.0.1", "--port", `${ports[0]}`],
    ],
  },
};

const STAMP = {
  scene: "still",
  type: "mkv",
  target: 0.55,
  v4cap: record("--plugin", "stamp"),
  peer: ffmpeg("-vf", CLOCK_TEXT, "-c:v", "mjpeg", "-q:v", "3"),
} as const;

export const RUNNING_JOBS: readonly RunningJob[] = [{
  ...MP4,
  name: "mp4-still",
  title: "`record a.mp4`, a still scene, 720p MJPG",
  mode: { format: "MJPG", size: HD, fps: 30 },
  scene: "still",
}, {
  ...MP4,
  name: "mp4-busy",
  title: "`record a.mp4`, a busy scene, 720p YUYV",
  mode: { format: "YUYV", size: HD, fps: 30 },
  scene: "busy",
}, {
  name: "motion",
  title: "`record --plugin motion`, nothing moving, 1080p MJPG",
  mode: { format: "MJPG", size: FULL_HD, fps: 30 },
  scene: "awakening",
  type: "mkv",
  target: 0.25,
  v4cap: record("--plugin", "motion"),
  peer: MOTION,
}, {
  ...STAMP,
  name: "stamp",
  title: "`record --plugin stamp`, 1080p MJPG",
  mode: { format: "MJPG", size: FULL_HD, fps: 30 },
}, {
  ...STAMP,
  name: "stamp-webcam",
  title: "The same, with the standard Huffman tables",
  mode: { format: "MJPG", size: FULL_HD, fps: 30, hasStandardTables: true },
}, {
  ...PREVIEW,
  name: "preview-mjpg",
  title: "`preview` with one viewer, 720p MJPG",
  mode: { format: "MJPG", size: HD, fps: 30 },
  target: 2,
}, {
  ...PREVIEW,
  name: "preview-yuyv",
  title: "`preview` with one viewer, 720p YUYV",
  mode: { format: "YUYV", size: HD, fps: 30 },
  target: 0.6,
}];

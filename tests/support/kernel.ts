// For tests that run inside tools/vivid-vm.

import { run } from "./cli.ts";

export { cli } from "./in_process.ts";

export const SINGLE = "/dev/video0";
export const MULTI = "/dev/video2";

/** The independent witness. Gives what it printed. */
export async function v4l2ctl(device, ...args) {
  return (await run(["v4l2-ctl", "-d", device, ...args])).stdout;
}

/** Unbinds or binds the driver of the first camera, as unplugging and plugging in would. */
export function plug(action) {
  Deno.writeTextFileSync(`/sys/bus/platform/drivers/vivid/${action}`, "vivid.0");
}

/** How many descriptors and device mappings this process has. */
export function resources() {
  const maps = Deno.readTextFileSync("/proc/self/maps").split("\n");
  return {
    descriptors: [...Deno.readDirSync("/proc/self/fd")].length,
    mappings: maps.filter((line) => /\/dev\/video|dmabuf|memfd:/.test(line)).length,
  };
}

/** A plugin that runs `action`, with the stream, at the first good frame from `index` on. */
export function atFrame(index, action) {
  let stream;
  return {
    start: (given) => void (stream = given),
    async frame(frame) {
      if (frame.index < index) return;
      index = Infinity;
      await action(stream);
    },
  };
}

/** What ffprobe finds when it decodes a recording. */
export async function probe(path) {
  const entries = "stream=width,height,nb_read_frames:format=duration";
  const { stdout, stderr } = await run([
    "ffprobe",
    "-v",
    "error",
    "-count_frames",
    "-show_entries",
    entries,
    "-of",
    "json",
    path,
  ]);
  if (stderr) throw new Error(stderr);
  const { streams: [{ width, height, nb_read_frames }], format } = JSON.parse(stdout);
  return { width, height, frames: Number(nb_read_frames), seconds: Number(format.duration) };
}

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

// A script for `v4cap run` on vivid. It prints the CPU time a frame of each I/O method, as JSON.

import { cpuUsage } from "node:process";
import type * as V4cap from "../../mod.ts";

const METHODS = ["mmap", "userptr", "dmabuf", "read"] as const;
const ROUNDS = 5;
const [WARM_UP, FRAMES] = [8, 40];
const CACHE_LINE_BYTES = 64;

function cpuUs(): number {
  const { user, system } = cpuUsage();
  return user + system;
}

/** Reads the whole picture into the processor's cache, as any use of it would. */
function touch(data: Uint8Array): number {
  let sum = 0;
  for (let at = 0; at < data.length; at += CACHE_LINE_BYTES) sum += data[at]!;
  return sum;
}

export default async ({ open }: typeof V4cap): Promise<void> => {
  const costs = Object.fromEntries(METHODS.map((io) => [io, [] as number[]]));
  for (let round = 0; round < ROUNDS; round++) {
    for (const io of METHODS) {
      await using camera = await open("/dev/video0", { io, format: "YUYV", size: "720p", fps: 30 });
      const marks: number[] = [];
      for await (const frame of camera.frames({ frames: WARM_UP + FRAMES })) {
        frame.note({ sum: touch(frame.data) });
        marks.push(cpuUs());
      }
      costs[io]!.push((marks.at(-1)! - marks[WARM_UP - 1]!) / FRAMES);
    }
  }
  console.log(JSON.stringify(costs));
};

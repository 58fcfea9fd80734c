// A script for `v4cap run` on tools/usbcam. Its argument is a JSON list of options for `record`.
// It records with each in turn, to ROUND-INDEX.mkv, and prints their shares of a core as JSON.

import { cpuUsage } from "node:process";
import type * as V4cap from "../../mod.ts";

const MODE = { format: "MJPG", size: "320x240", fps: 30 };
const ROUNDS = 4;
const [WARM_UP, FRAMES] = [30, 90];

export default async ({ record }: typeof V4cap, [list]: string[]): Promise<void> => {
  const variants: V4cap.RecordOptions[] = JSON.parse(list!);
  const shares = variants.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, options] of variants.entries()) {
      const marks: { cpuUs: number; wallUs: number }[] = [];
      const frame = (): void => {
        const { user, system } = cpuUsage();
        marks.push({ cpuUs: user + system, wallUs: 1000 * performance.now() });
      };
      const limits = { frames: WARM_UP + FRAMES, plugins: [{ frame }] };
      await record("/dev/video0", `${round}-${at}.mkv`, { ...MODE, ...options, ...limits });
      const [first, last] = [marks[WARM_UP]!, marks.at(-1)!];
      shares[at]!.push((last.cpuUs - first.cpuUs) / (last.wallUs - first.wallUs));
    }
  }
  console.log(JSON.stringify(shares));
};

// Whether peak memory depends on the length of a run.

import { attempt } from "./attempt.ts";
import { JOBS } from "./jobs.ts";
import { printTable } from "./table.ts";
import { plugIn } from "./webcam.ts";
import type { Workshop } from "./workshop.ts";

export async function measureGrowth(workshop: Workshop): Promise<void> {
  const rows: string[][] = [];
  for (const job of JOBS.filter(({ frames }) => frames > 1)) {
    const setup = { workshop, webcam: await plugIn(workshop.folder, job.mode), ffmpegQuality: 0 };
    // The first start of a bundle compiles it, which takes memory of its own.
    await attempt({ ...setup, job: { ...job, frames: 1 } }, "v4cap");
    const short = await attempt({ ...setup, job }, "v4cap");
    const long = await attempt({ ...setup, job: { ...job, frames: 10 * job.frames } }, "v4cap");
    const ratio = long.mebibytes / short.mebibytes;
    rows.push([job.title, `${long.mebibytes.toFixed(0)} MiB`, ratio.toFixed(2), `${long.lost}`]);
  }
  printTable("Ten times the frames", ["Job", "Peak memory", "Ratio", "Frames lost"], rows);
}

// What the built-in plugins cost.

import { measure, type Measurement, median } from "./measure.ts";
import { printTable, verdict } from "./table.ts";
import { FULL_HD, plugIn, type Webcam } from "./webcam.ts";
import type { Workshop } from "./workshop.ts";

const SPECS = ["motion", "stats", "stats,shrink=4", "stamp", "preview,port=0", "exec,command=true"];
const ROUNDS = 3;
/** The difference between a short run and a long one leaves out start-up and warm-up. */
const [FEW, MANY] = [40, 140];
const PACED_FRAMES = 300;
const MOST_MOTION_CORES = 1 / 3;

function watch(shop: Workshop, webcam: Webcam, spec: string, frames: number): Promise<Measurement> {
  const flags = ["-d", webcam.path, "--plugin", spec, "--frames", `${frames}`, "--json"];
  return measure([...shop.v4cap, "watch", ...flags], webcam.env);
}

async function costMs(workshop: Workshop, webcam: Webcam, spec: string): Promise<number> {
  const costs: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const few = await watch(workshop, webcam, spec, FEW);
    const many = await watch(workshop, webcam, spec, MANY);
    costs.push(1000 * (many.cpu - few.cpu) / (MANY - FEW));
  }
  return Math.max(0, median(costs));
}

export async function measurePlugins(workshop: Workshop): Promise<void> {
  const rows = SPECS.map((spec) => [`\`${spec}\``]);
  for (const format of ["YUYV", "MJPG"] as const) {
    const webcam = await plugIn(workshop.folder, { format, size: FULL_HD, fps: 0 });
    for (const [at, spec] of SPECS.entries()) {
      rows[at]!.push(`${(await costMs(workshop, webcam, spec)).toFixed(1)} ms`);
    }
  }
  printTable("CPU time a frame", ["Plugin", "YUYV", "MJPG"], rows);

  const paced: string[][] = [];
  for (const format of ["MJPG", "YUYV"] as const) {
    const webcam = await plugIn(workshop.folder, { format, size: FULL_HD, fps: 30 });
    const { cpu, wall, stdout } = await watch(workshop, webcam, "motion", PACED_FRAMES);
    const { dropped } = JSON.parse(stdout);
    const isMet = dropped === 0 && cpu / wall < MOST_MOTION_CORES;
    paced.push([format, (cpu / wall).toFixed(2), `${dropped}`, verdict(isMet)]);
  }
  printTable("`motion` at 30 fps", ["Format", "Cores used", "Frames lost", "Under a third"], paced);
}

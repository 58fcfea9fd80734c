// The four I/O methods on a real kernel. It is emulated, so only their ratios mean anything.

import { median } from "./measure.ts";
import { ROOT, run } from "./programs.ts";
import { printTable } from "./table.ts";
import type { Workshop } from "./workshop.ts";

export async function compareIoMethods({ v4cap }: Workshop): Promise<void> {
  const script = `${import.meta.dirname}/probes/io_methods.ts`;
  const { stdout } = await run([`${ROOT}/tools/vivid-vm`, ...v4cap, "run", "-q", script]);
  const costs: Record<string, number[]> = JSON.parse(stdout);
  const share = (cost: number): string => (cost / median(costs.mmap!)).toFixed(2);
  const rows = Object.entries(costs).map(([io, rounds]) => [
    `\`${io}\``,
    share(median(rounds)),
    `${share(Math.min(...rounds))} to ${share(Math.max(...rounds))}`,
  ]);
  printTable("I/O methods", ["Method", "CPU time a frame, against `mmap`", "Range"], rows);
}

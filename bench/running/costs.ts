// What single options cost, each against the same recording without it.

import { percent, printTable, verdict } from "../table.ts";
import { FULL_HD } from "../webcam.ts";
import type { Workshop } from "../workshop.ts";
import { record, type Setting } from "./jobs.ts";
import { type Shift, workShift } from "./shift.ts";

interface Option {
  readonly flags: string;
  /** The share of a core that it may add. */
  readonly target?: number;
  /** Whether the file shows that it worked. */
  readonly shows: (shift: Shift) => boolean;
}

const FPS = 30;

const RECORDINGS: readonly { title: string; format: "MJPG" | "YUYV"; options: Option[] }[] = [{
  title: "1080p MJPG, copied",
  format: "MJPG",
  options: [{
    flags: "--audio virtual",
    target: 0.03,
    shows: ({ soundSeconds, frames }) => soundSeconds > frames / FPS - 1,
  }, { flags: "--verify", shows: ({ psnr }) => psnr === Infinity }],
}, {
  title: "1080p YUYV to MJPEG",
  format: "YUYV",
  options: [{ flags: "--scale 960x", shows: ({ width }) => width === 960 }],
}];

export async function measureCosts(workshop: Workshop): Promise<void> {
  const rows: string[][] = [];
  for (const { title, format, options } of RECORDINGS) {
    const mode = { format, size: FULL_HD, fps: FPS };
    const setting: Setting = { mode, scene: "still", type: "mkv" };
    const plain = await workShift(workshop, setting, record());
    for (const { flags, target, shows } of options) {
      const shift = await workShift(workshop, setting, record(...flags.split(" ")));
      if (!shows(shift)) throw new Error(`The file does not show ${flags}`);
      const added = shift.cores - plain.cores;
      const judged = target ? `${percent(target)}, ${verdict(added <= target)}` : "";
      rows.push([
        `\`${flags}\``,
        title,
        ...[plain.cores, shift.cores, added].map(percent),
        `${(shift.mebibytes - plain.mebibytes).toFixed(0)} MiB`,
        plain.isComplete && shift.isComplete ? judged : "void: frames were lost",
      ]);
    }
  }
  const head = ["Option", "Recording", "Without", "With", "Added", "Memory added", "Target"];
  printTable("Options: the share of a core", head, rows);
}

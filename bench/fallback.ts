// Recording with the embedded codecs, as on a system without libturbojpeg and libyuv.

import { judge } from "./judge.ts";
import { measure } from "./measure.ts";
import { printTable, verdict } from "./table.ts";
import { plugIn } from "./webcam.ts";
import type { Workshop } from "./workshop.ts";

const FRAMES = 600;

export async function measureFallback({ folder, v4cap }: Workshop): Promise<void> {
  const webcam = await plugIn(folder, { format: "YUYV", size: "1280x720", fps: 30 });
  const file = `${folder}/fallback.mkv`;
  const { cpu, wall, mebibytes, stdout } = await measure(
    [...v4cap, "record", "-d", webcam.path, "--frames", `${FRAMES}`, "--json", file],
    { ...webcam.env, V4CAP_NATIVE: "0" },
  );
  await judge(file, webcam, FRAMES);
  const { dropped } = JSON.parse(stdout);
  printTable("Embedded codecs", ["Job", "Cores used", "Peak memory", "Frames lost", "No loss"], [[
    `${FRAMES} YUYV frames of 720p at 30 fps to \`.mkv\``,
    (cpu / wall).toFixed(2),
    `${mebibytes.toFixed(0)} MiB`,
    `${dropped}`,
    verdict(dropped === 0),
  ]]);
}

// What the camera's clock and libasound cost. The processor is emulated, so only ratios mean anything.

import type { RecordOptions } from "../../mod.ts";
import { median } from "../measure.ts";
import { ROOT } from "../programs.ts";
import { percent, printTable } from "../table.ts";
import type { Workshop } from "../workshop.ts";
import { picturesIn, tonesIn } from "./playback.ts";
import { withUsbWebcam } from "./usb_guest.ts";

/** The first is the yardstick. The virtual microphone links these figures to those at full speed. */
const VARIANTS: readonly [string, RecordOptions][] = [
  ["`--timing driver`, no sound", { timing: "driver" }],
  ["`--timing camera`", { timing: "camera" }],
  ["`--audio virtual`", { timing: "driver", audio: "virtual" }],
  ["`--audio auto`, by libasound", { timing: "driver", audio: "auto" }],
];

export async function measureUsbCosts(workshop: Workshop): Promise<void> {
  const list = JSON.stringify(VARIANTS.map(([, options]) => options));
  const command = [...workshop.v4cap, "run", "-q", `${ROOT}/bench/probes/usb_costs.ts`, list];
  const visit = await withUsbWebcam(workshop, "mic=48000", [command]);
  const shares: number[][] = JSON.parse(visit.stdout);
  const rows: string[][] = [];
  for (const [at, [title, { audio }]] of VARIANTS.entries()) {
    for (const round of shares[at]!.keys()) {
      const name = `${round}-${at}.mkv`;
      await picturesIn(visit, name);
      if (audio && (await tonesIn(visit, name)).length === 0) {
        throw new Error(`${name} has no tone`);
      }
    }
    // The first round is for the compiler.
    const rounds = shares[at]!.slice(1);
    const ratio = (share: number): string => (share / median(shares[0]!.slice(1))).toFixed(2);
    const range = `${ratio(Math.min(...rounds))} to ${ratio(Math.max(...rounds))}`;
    rows.push([title, percent(median(rounds)), ratio(median(rounds)), range]);
  }
  const head = ["Recording", "Share of an emulated core", "Against the first", "Range"];
  printTable("The camera's clock and microphone", head, rows);
}

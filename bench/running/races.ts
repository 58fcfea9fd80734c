// v4cap beside the other tools, on the jobs that are left running.

import { percent, printTable, verdict } from "../table.ts";
import type { Workshop } from "../workshop.ts";
import type { RunningJob } from "./jobs.ts";
import { type Shift, workShift } from "./shift.ts";

/** The targets for `.mp4`, against ffmpeg's file. */
const MOST_BYTES = 1.1;
const MOST_DECIBELS_LESS = 0.3;

interface Race {
  readonly job: RunningJob;
  readonly ours: Shift;
  readonly theirs: Shift;
}

function loadRow({ job, ours, theirs }: Race): string[] {
  const ratio = ours.cores / theirs.cores;
  const isFair = ours.isComplete && theirs.isComplete;
  return [
    job.title,
    percent(ours.cores),
    `${job.peer.name} ${percent(theirs.cores)}`,
    ratio.toFixed(2),
    `${job.target.toFixed(2)}, ${isFair ? verdict(ratio <= job.target) : "void: see the frames"}`,
    `${ours.mebibytes.toFixed(0)} and ${theirs.mebibytes.toFixed(0)} MiB`,
    `${ours.frames} and ${theirs.frames}`,
  ];
}

function sizeRow({ job, ours, theirs }: Race): string[] {
  const ratio = ours.bytesASecond / theirs.bytesASecond;
  const describe = ({ bytesASecond, psnr }: Shift): string =>
    `${(bytesASecond / 1000).toFixed(1)} kB/s, ${psnr.toFixed(2)} dB`;
  const isMet = ratio <= MOST_BYTES && ours.psnr >= theirs.psnr - MOST_DECIBELS_LESS;
  return [job.title, describe(ours), describe(theirs), ratio.toFixed(2), verdict(isMet)];
}

export async function compareLeftRunning(
  workshop: Workshop,
  jobs: readonly RunningJob[],
): Promise<void> {
  const races: Race[] = [];
  for (const job of jobs) {
    console.error(`Running ${job.name}`);
    const ours = await workShift(workshop, job, job.v4cap);
    races.push({ job, ours, theirs: await workShift(workshop, job, job.peer) });
  }
  printTable(
    "Left running: the share of a core",
    ["Job", "v4cap", "Peer", "Ratio", "Target", "Peak memory of each", "Frames of each"],
    races.map(loadRow),
  );
  const coded = races.filter(({ job }) => job.type === "mp4");
  if (coded.length === 0) return;
  const target = `${MOST_BYTES}, within ${MOST_DECIBELS_LESS} dB`;
  printTable("Size and PSNR", ["Job", "v4cap", "ffmpeg", "Bytes", target], coded.map(sizeRow));
}

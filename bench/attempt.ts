// One checked run of one tool on one job.

import type { Job, Order, Peer } from "./jobs.ts";
import { judge, judgeLog } from "./judge.ts";
import { measure, type Measurement } from "./measure.ts";
import { run } from "./programs.ts";
import type { Webcam } from "./webcam.ts";
import type { Workshop } from "./workshop.ts";

export type Tool = "v4cap" | Peer;

export interface Attempt extends Measurement {
  /** Of the picture written, in dB. */
  readonly psnr?: number;
  /** The frames that v4cap says it lost. The other tools do not tell. */
  readonly lost?: number;
}

export interface Setup {
  readonly workshop: Workshop;
  readonly webcam: Webcam;
  readonly job: Job;
  readonly ffmpegQuality: number;
}

export async function attempt(setup: Setup, tool: Tool): Promise<Attempt> {
  const { workshop, webcam, job, ffmpegQuality } = setup;
  const { frames } = job;
  const folder = await Deno.makeTempDir({ dir: workshop.folder });
  const [file, log] = [`${folder}/${tool}.${job.type}`, `${folder}/log.jsonl`];
  const order: Order = { device: webcam.path, frames, file, log, ffmpegQuality };
  const command = tool === "v4cap"
    ? [...workshop.v4cap, ...job.v4cap(order), "--json"]
    : [tool, ...job.peers[tool]!(order)];
  try {
    // No run pays for the disk's work on the one before.
    await run(["sync", "--file-system", folder]);
    const measurement = await measure(command, webcam.env);
    const psnr = job.type ? await judge(file, webcam, frames) : undefined;
    if (job.treatment === "copy" && psnr !== Infinity) throw new Error(`${file} is not a copy`);
    if (tool !== "v4cap") return { ...measurement, psnr };
    const summary = JSON.parse(measurement.stdout);
    if (summary.frames !== frames) throw new Error(`v4cap took ${summary.frames} of ${frames}`);
    if (job.logs) await judgeLog(log, frames);
    return { ...measurement, psnr, lost: summary.dropped };
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

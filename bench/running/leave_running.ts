// Starts a tool, lets it warm up, measures it for a while, and ends it as Ctrl-C does.

import type { Film } from "./films.ts";
import { cpuSeconds, residentMebibytes } from "./usage.ts";

const WARM_UP_SECONDS = 10;
const MEASURED_SECONDS = 12;
/** From the start of a tool to the end of its measurement. */
export const RUN_SECONDS = WARM_UP_SECONDS + MEASURED_SECONDS;
const LONGEST_ENDING_MS = 20_000;

export interface Load {
  /** The share of one core, with children. */
  readonly cores: number;
  /** The most resident memory that was seen, with children. */
  readonly mebibytes: number;
}

export function sleep(seconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
}

async function loadOf(pid: number, film: Film): Promise<Load> {
  const [startMs, startCpu] = [performance.now(), cpuSeconds(pid)];
  let mebibytes = 0;
  while (performance.now() - startMs < 1000 * (MEASURED_SECONDS - 0.5)) {
    await sleep(1);
    mebibytes = Math.max(mebibytes, residentMebibytes(pid, film.folder));
  }
  return { cores: 1000 * (cpuSeconds(pid) - startCpu) / (performance.now() - startMs), mebibytes };
}

/** The tool goes on, unmeasured, for `furtherSeconds`. Throws if it ends by itself. */
export async function leaveRunning(
  command: readonly string[],
  film: Film,
  furtherSeconds = 0,
): Promise<Load> {
  const [program, ...args] = command;
  const streams = { stdin: "null", stdout: "null", stderr: "piped" } as const;
  const child = new Deno.Command(program!, { args, env: film.env, ...streams }).spawn();
  const stderr = new Response(child.stderr).text();
  let hasEnded = false;
  const ended = child.status.then(() => hasEnded = true);

  await sleep(WARM_UP_SECONDS);
  const load = await loadOf(child.pid, film);
  await sleep(furtherSeconds);
  if (hasEnded) throw new Error(`${command.join(" ")} ended early:\n${await stderr}`);

  child.kill("SIGINT");
  const deadline = setTimeout(() => child.kill("SIGKILL"), LONGEST_ENDING_MS);
  await ended;
  clearTimeout(deadline);
  return load;
}

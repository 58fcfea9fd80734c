import { type Environment, run } from "./programs.ts";

/** What a whole process took, and what it printed. */
export interface Measurement {
  /** Seconds from start to exit. */
  readonly wall: number;
  /** Seconds of user and system time, over all threads. */
  readonly cpu: number;
  /** Peak resident memory. */
  readonly mebibytes: number;
  readonly stdout: string;
  readonly stderr: string;
}

export async function measure(command: readonly string[], env: Environment): Promise<Measurement> {
  const startMs = performance.now();
  const { stdout, stderr } = await run(["time", "--format", "\\n%U %S %M", ...command], env);
  const wall = (performance.now() - startMs) / 1000;
  const [user, system, kibibytes] = stderr.trimEnd().split("\n").at(-1)!.split(" ").map(Number);
  return { wall, cpu: user! + system!, mebibytes: kibibytes! / 1024, stdout, stderr };
}

export function quantile(values: readonly number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * fraction) - 1]!;
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

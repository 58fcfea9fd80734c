import type { Output } from "../capture/contract.ts";
import type { Gate } from "../capture/run/limits.ts";
import type { SharingOutput } from "../output/paced_output.ts";
import type { Plan } from "../output/plan.ts";
import type { OutputOptions } from "./plan_output.ts";

/** A job's outputs as one stage. */
export interface JobOutputs {
  readonly output: Output;
  /** The names that they write to. */
  readonly files: readonly string[];
  /** With `--every`: whether a frame is due for any of them. */
  readonly gate?: Gate;
}

/** Adds `--every` and `--also` to the main output. With the first, it ends the run after `frames`. */
export async function outputsFor(
  main: SharingOutput,
  plan: Plan,
  options: OutputOptions,
  frames = Infinity,
): Promise<JobOutputs> {
  if ((options.also ?? plan.everyUs ?? plan.playFps) === undefined) {
    return { output: main, files: [plan.name] };
  }
  const [{ Outputs }, { PacedOutput }, { ExtraOutput }, { planExtras }] = await Promise.all([
    import("../output/outputs.ts"),
    import("../output/paced_output.ts"),
    import("../output/extra_output.ts"),
    import("./plan_extras.ts"),
  ]);
  const plans = await planExtras(options);
  const extras = await Promise.all(plans.map((extra) => ExtraOutput.create(extra)));
  const output = new Outputs(new PacedOutput(main, plan), extras, plan.everyUs ? frames : Infinity);
  return {
    output,
    files: [plan, ...plans].map(({ name }) => name),
    gate: plan.everyUs ? output.wants : undefined,
  };
}

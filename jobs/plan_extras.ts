// From each `--also` to a plan.

import { V4capError } from "../base/errors.ts";
import { invalidValue, parseChoice } from "../base/values.ts";
import type { Plan } from "../output/plan.ts";
import { parseSpec } from "../plugins/spec.ts";
import { type OutputOptions, planOutput } from "./plan_output.ts";
import type { ExtraOptions } from "./record_options.ts";

const KEYS = ["every", "crop", "scale", "quality", "codec", "segment", "keep", "as"];
const FORM = "FILE[,key=value…], such as latest.jpg,every=10s,scale=640x";

function optionsOf(given: string | ExtraOptions): ExtraOptions {
  if (typeof given === "object" && typeof given?.file === "string") return given;
  if (typeof given !== "string" || /^(,|$)/.test(given)) throw invalidValue("--also", given, FORM);
  const { target, options } = parseSpec(given, () => false);
  return { ...options, file: target };
}

/** Each takes its turn and flip from the main output, since those are for how the camera is mounted. */
export async function planExtras(
  { also, rotate, flip, overwrite, timeoutUs }: OutputOptions,
): Promise<Plan[]> {
  const plans: Plan[] = [];
  for (const { file, ...own } of [also ?? []].flat().map(optionsOf)) {
    for (const key of Object.keys(own)) parseChoice("a key of --also", key, KEYS);
    try {
      plans.push(
        await planOutput(file, { ...own, rotate, flip, overwrite, timeoutUs, job: "also" }),
      );
    } catch (error) {
      if (error instanceof V4capError && error.code === "invalid-option") {
        error.message += ` (in --also ${file})`;
      }
      throw error;
    }
  }
  return plans;
}

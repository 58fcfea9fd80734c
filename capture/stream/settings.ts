import type { PluginContext } from "../contract.ts";
import type { Assumptions } from "./assumptions.ts";
import type { TimingChoice } from "./exposure_queue.ts";

/** What every stream of a run is started with. */
export interface StreamSettings {
  /** The longest wait for a good frame, if the user gave one. */
  readonly timeoutUs: number | undefined;
  readonly timing: TimingChoice;
  readonly assume: Assumptions;
  /** How long a hold-up the first buffers are to last through. */
  readonly reserveUs: number;
  /** Whether somebody may ask a frame for its picture, which may need a decoder at hand. */
  readonly decodes: boolean;
  /** Aborts when the run ends. */
  readonly signal: AbortSignal;
  readonly emit: PluginContext["emit"];
}

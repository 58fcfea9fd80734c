import type { PluginContext } from "../../capture/contract.ts";
import type { Plan } from "../plan.ts";
import { createFolders } from "./folders.ts";
import { isInUse, whenUnused } from "./in_use.ts";
import { FileNames, isPattern, looksDated } from "./names.ts";
import type { Retention } from "./retention/retention.ts";

/** The files of one output: names each, makes its folder, announces it, and has the oldest deleted. */
export class FileSeries {
  readonly #plan: Plan;
  readonly #context: PluginContext;
  readonly #names: FileNames;
  readonly #retention: Retention | undefined;

  static async open(plan: Plan, context: PluginContext): Promise<FileSeries> {
    if (looksDated(plan.name)) {
      context.warn(`In ${plan.name}, %d counts files. For a date, put %Y, %F or %H%M in the name`);
    }
    if (!plan.retention) return new FileSeries(plan, context, 0);
    const [{ Retention }, { nextCounter }] = await Promise.all([
      import("./retention/retention.ts"),
      import("./name_matching.ts"),
    ]);
    // Deleting frees the low numbers. To take them again would spoil the order.
    const counter = await nextCounter(plan.name);
    const retention = await Retention.open(plan.name, plan.retention, {
      ...context,
      isNeeded: isInUse,
    });
    return new FileSeries(plan, context, counter, retention);
  }

  private constructor(plan: Plan, context: PluginContext, counter: number, retention?: Retention) {
    this.#plan = plan;
    this.#context = context;
    this.#names = new FileNames(plan.name, plan.mayReplace, counter);
    this.#retention = retention;
  }

  /** The path for a file that starts at `utc`. */
  async next(utc: string): Promise<string> {
    const { name, isStream, isStills } = this.#plan;
    if (isStream || (isStills && !isPattern(name))) return name;
    const path = this.#names.next(utc);
    await createFolders(name, path);
    return path;
  }

  /** `at` is the file's name until it is renamed to `path`. */
  async began(path: string, at = path): Promise<void> {
    await this.#retention?.began(path, at);
  }

  async finished(path: string, frames: number, bytes: number): Promise<void> {
    this.#context.emit("file", { path, frames, bytes });
    await this.#retention?.finished(path);
  }

  async close(): Promise<void> {
    if (!this.#retention) return;
    await whenUnused();
    await this.#retention.close();
  }
}

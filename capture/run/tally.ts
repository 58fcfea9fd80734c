import type { Ending, Summary } from "../../base/summary.ts";
import type { FrameRecord, Output } from "../contract.ts";
import type { Timeline } from "../time/timeline.ts";
import type { Stage } from "./chain.ts";
import { SLOW, Statistics } from "./statistics.ts";

/** Counts a run's frames and files, for its summary. */
export class Tally {
  readonly statistics: Statistics = new Statistics();
  readonly #timeline: Timeline;
  readonly #isGated: boolean;
  /** Frames lost while the driver had no buffer. */
  #lostByUs = 0;
  #file: string | null = null;
  #files = 0;

  /** `isGated` says that frames are left out on purpose, so that the rest tell no pace. */
  constructor(timeline: Timeline, isGated: boolean) {
    this.#timeline = timeline;
    this.#isGated = isGated;
  }

  add(frame: FrameRecord): void {
    this.statistics.add(frame);
    if (this.#timeline.starved) this.#lostByUs += frame.dropped;
  }

  addFile(path: string): void {
    this.#file = path;
    this.#files++;
  }

  summary(ended: Ending | null, stages: readonly Stage[], output: Output | undefined): Summary {
    const { frames, dropped, damaged, durationUs, fps, ...spreads } = this.statistics.figures();
    const cause = this.#likelyCause(stages);
    const { bytes = 0, sound = null, also = [] } = output ?? {};
    const { driftPpm } = this.#timeline;
    const rest = {
      driftPpm: driftPpm === null ? null : Math.round(driftPpm) || 0,
      file: this.#file,
      files: this.#files,
      bytes,
      sound,
      also,
    };
    return { frames, dropped, damaged, durationUs, fps, ended, ...cause, ...spreads, ...rest };
  }

  /** Who most likely lost frames, or kept the rate low. */
  #likelyCause(stages: readonly Stage[]): Pick<Summary, "cause" | "plugin"> {
    const { frames, dropped, damaged, intervalUs } = this.statistics;
    const nominalUs = this.#timeline.intervalUs;
    const measuredUs = this.#isGated || frames < 4 ? 0 : intervalUs;
    const lostByCamera = dropped - this.#lostByUs;
    if (this.#lostByUs === 0 || this.#lostByUs < lostByCamera) {
      const isSlow = nominalUs > 0 && measuredUs * SLOW > nominalUs;
      return { cause: lostByCamera + damaged > 0 || isSlow ? "camera" : null, plugin: null };
    }
    const slowest = stages.toSorted((a, b) => b.burden - a.burden)[0];
    // If no stage ever took as long as a frame, the whole process was held up.
    if (!slowest || slowest.longestMs * 1000 < (nominalUs || measuredUs) * 0.8) {
      return { cause: "system", plugin: null };
    }
    const { isUsers, plugin: { name = null } } = slowest;
    return isUsers ? { cause: "plugin", plugin: name } : { cause: "output", plugin: null };
  }
}

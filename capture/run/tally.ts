import type { Ending, Summary } from "../../base/summary.ts";
import type { FrameRecord } from "../contract.ts";
import type { Timeline } from "../time/timeline.ts";
import { likelyCause } from "./cause.ts";
import type { Stage } from "./chain.ts";
import { Statistics } from "./statistics.ts";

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

  summary(ended: Ending | null, stages: readonly Stage[], bytes: number): Summary {
    const { frames, dropped, damaged, durationUs, fps, ...spreads } = this.statistics.figures();
    const cause = likelyCause({
      lostByUs: this.#lostByUs,
      lostByCamera: dropped - this.#lostByUs,
      damaged,
      nominalUs: this.#timeline.intervalUs,
      measuredUs: this.#isGated || frames < 4 ? 0 : this.statistics.intervalUs,
      stages,
    });
    const written = { file: this.#file, files: this.#files, bytes };
    return { frames, dropped, damaged, durationUs, fps, ended, ...cause, ...spreads, ...written };
  }
}

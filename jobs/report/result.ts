import type { Figures } from "../../base/summary.ts";

/** What a log says about its capture. The figures equal those of the capture's own summary. */
export interface Report extends Figures {
  /** The rate that the device promised; `null` when the log has none, or more than one. */
  readonly nominalFps: number | null;
  /** How fast the camera's clock runs, in parts per million; `null` where the log does not tell. */
  readonly driftPpm: number | null;
  /** `"fair"` means that under 1% of the frames were lost or damaged, and nothing else is wrong. */
  readonly grade: "good" | "fair" | "poor";
  /**
   * What most likely lost frames or kept the rate low. A log with no summary cannot tell a plugin,
   * the output and a busy computer apart, and gives `"system"` for all three.
   */
  readonly cause: "camera" | "plugin" | "output" | "system" | null;
  /** The slow plugin's name, when `cause` is `"plugin"`. */
  readonly plugin: string | null;
  /** The verdict in plain sentences. The first is the headline. */
  readonly verdict: readonly string[];
  /** What is amiss with the log itself, such as a last line that is cut off. */
  readonly warnings: readonly string[];
  /** Where the page was written; `null` when none was. */
  readonly page: string | null;
}

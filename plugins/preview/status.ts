import { cameraName } from "../../base/camera_name.ts";
import type { FrameRecord, PluginContext, Stream } from "../../capture/contract.ts";
import { safeJson, TOO_LARGE } from "../log/safe_json.ts";
import { snakeCased } from "../log/snake_case.ts";

const RATE_WINDOW_US = 1e6;
/** With no frame for this long, or for three intervals if that is longer, the rate is 0. */
const SILENCE_MS = 2000;

/** What the page shows beside the picture. */
export class Status {
  stream: Stream;
  readonly #context: PluginContext;
  #notes: FrameRecord["notes"] = {};
  #windowFromUs: number | undefined;
  #windowFrames = 0;
  #recentFps: number | undefined;
  #lastFrameAt = -Infinity;

  constructor(stream: Stream, context: PluginContext) {
    this.stream = stream;
    this.#context = context;
  }

  add({ timeUs, status, notes }: FrameRecord): void {
    if (status !== "ok") return;
    // A plugin that notes only now and then would otherwise flicker.
    if (Object.keys(notes).length > 0) this.#notes = notes;
    this.#lastFrameAt = performance.now();
    if (this.#windowFromUs === undefined) this.#windowFromUs = timeUs;
    else this.#windowFrames++;
    if (timeUs - this.#windowFromUs < RATE_WINDOW_US) return;
    this.#recentFps = this.#windowFrames * 1e6 / (timeUs - this.#windowFromUs);
    this.#windowFromUs = timeUs;
    this.#windowFrames = 0;
  }

  /** The body of `/status.json`. */
  describe(viewers: number, problem: string | undefined): unknown {
    const summary = this.#context.summary();
    const fps = this.#recentFps ?? summary.fps;
    const isSilent = performance.now() - this.#lastFrameAt > Math.max(SILENCE_MS, 3000 / fps);
    return snakeCased({
      name: cameraName(this.stream.card),
      stream: this.stream,
      summary,
      fps: isSilent ? 0 : Math.round(fps * 100) / 100,
      notes: JSON.parse(safeJson(this.#notes) ?? TOO_LARGE),
      viewers,
      problem: problem ?? null,
    });
  }
}

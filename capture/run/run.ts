import { V4capError } from "../../base/errors.ts";
import type { Ending, Summary } from "../../base/summary.ts";
import { after } from "../../base/timer.ts";
import { monotonicUs } from "../../ffi/clock.ts";
import { explain } from "../../v4l2/explain.ts";
import type { Device } from "../device/device.ts";
import { FrameSource } from "../stream/frame_source.ts";
import { Recovery } from "../stream/recovery.ts";
import { Timeline } from "../time/timeline.ts";
import { Chain, type Stages } from "./chain.ts";
import { type Gate, RunLimits, type StreamLimits } from "./limits.ts";
import { loop, type RunParts } from "./loop.ts";
import { Tally } from "./tally.ts";

export interface RunSettings extends Stages {
  readonly limits: StreamLimits;
  readonly gate?: Gate;
  /** The time between the frames that the gate takes, if it takes a series. */
  readonly everyUs?: number;
  /** Whether a stage may ask a frame for its picture. */
  readonly decodes: boolean;
}

/** On a slow machine, compiling the code that the first frames run through can take this long. */
const RESERVE_US = 1e6;
/** How many different warnings are remembered, so that each is given once. */
const MOST_WARNINGS = 1000;
/** How long a cancelled run waits for a plugin, such as one stuck on the network. */
const PATIENCE_S = 3;

/** How a failure is told in a summary. */
export function endingFor(error: unknown): Ending {
  const code = error instanceof V4capError ? error.code : undefined;
  return code === "disconnected" || code === "stalled" ? code : "error";
}

const isWriteFailure = (error: unknown): boolean =>
  error instanceof V4capError && error.code === "output-failed";

/** One capture, from its settings to its summary: puts the parts together, and takes them apart. */
export class Run {
  readonly #device: Device;
  readonly #settings: RunSettings;
  readonly #timeline = new Timeline();
  readonly #parts: RunParts;
  readonly #warnings = new Set<unknown>();
  #failure: { readonly error: unknown } | undefined;
  #cancelPatience: (() => void) | undefined;

  constructor(device: Device, settings: RunSettings) {
    const { limits: { timeoutUs, reconnect, timing, assume }, gate, everyUs, decodes } = settings;
    const emit = this.#emit.bind(this);
    const limits = new RunLimits(settings.limits, gate, this.#timeline, emit);
    const [signal, pause] = [limits.signal, () => limits.pause()];
    // Where a gate takes a frame now and then, losing those between does no harm.
    const reserveUs = gate && (everyUs ?? Infinity) > RESERVE_US ? 0 : RESERVE_US;
    this.#device = device;
    this.#settings = settings;
    this.#parts = {
      limits,
      recovery: new Recovery(device, {
        timeoutUs,
        reconnect,
        timing,
        assume,
        reserveUs,
        decodes,
        signal,
        pause,
        emit,
      }),
      source: new FrameSource(this.#timeline, assume, emit),
      tally: new Tally(this.#timeline, gate !== undefined),
      chain: new Chain(settings, {
        emit,
        fail: (error) => this.#fail(error),
        end: (reason = "plugin") => limits.end(reason),
        summary: () => this.#summary(),
        recount: () => this.#parts.tally.statistics.recount(),
      }),
    };
  }

  /** Ends the run as an aborted signal does. */
  readonly cancel = (): void => {
    const { limits, chain } = this.#parts;
    limits.end("signal");
    this.#cancelPatience ??= after(PATIENCE_S * 1000, () => {
      chain.abandonHooks(`it had not returned ${PATIENCE_S} s after the capture was ended`);
    });
  };

  /** Whatever fails, the outputs are finished first. A `V4capError` then carries the summary. */
  async complete(): Promise<Summary> {
    const { recovery, limits, chain } = this.#parts;
    const { limits: { signal }, everyUs } = this.#settings;
    signal?.addEventListener("abort", this.cancel);
    if (signal?.aborted) this.cancel();
    try {
      const first = await recovery.open();
      await chain.start(first.stream);
      if (everyUs) this.#emit("every", { intervalUs: everyUs });
      if (!limits.ended) await loop(first, this.#parts);
      if (limits.ended === "duration") this.#requireGoodFrame();
    } catch (error) {
      this.#fail(explain(error, this.#device.path));
    }
    try {
      await recovery.stop();
      await chain.stop();
    } finally {
      signal?.removeEventListener("abort", this.cancel);
      this.#cancelPatience?.();
      await recovery.close();
    }
    const summary = this.#summary();
    if (!this.#failure) return summary;
    if (this.#failure.error instanceof V4capError) this.#failure.error.summary = summary;
    throw this.#failure.error;
  }

  /** A duration can be over before the timeout has noticed. */
  #requireGoodFrame(): void {
    const { frames, damaged } = this.#parts.tally.statistics;
    if (frames > 0 || damaged === 0) return;
    const advice = this.#parts.source.damage.advice ?? "Check the cable, or try a smaller mode";
    throw new V4capError(
      "device-failed",
      `${this.#device.path} sent only damaged frames. ${advice}`,
    );
  }

  #fail(error: unknown): void {
    // A file that is not whole matters more than why the capture ended.
    const isWorse = isWriteFailure(error) && !isWriteFailure(this.#failure?.error);
    if (!this.#failure || isWorse) this.#failure = { error };
    this.#parts.limits.end("error");
  }

  #emit(name: string, details: Readonly<Record<string, unknown>> = {}): void {
    if (name === "warning" || name === "timing-fallback") {
      const key = name === "warning" ? details.message : name;
      if (this.#warnings.has(key) || this.#warnings.size >= MOST_WARNINGS) return;
      this.#warnings.add(key);
    }
    if (name === "file" && typeof details.path === "string" && details.also === undefined) {
      this.#parts.tally.addFile(details.path);
    }
    const nowUs = monotonicUs();
    const head = {
      event: String(name),
      utc: this.#timeline.wallClock.utc(nowUs),
      timeUs: this.#timeline.timeOf(nowUs),
    };
    this.#parts.chain.emit({ ...head, ...details, ...head });
  }

  #summary(): Summary {
    const { tally, limits, chain } = this.#parts;
    const ended = this.#failure ? endingFor(this.#failure.error) : limits.ended ?? null;
    return tally.summary(ended, chain.stages, this.#settings.output);
  }
}

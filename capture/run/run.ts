import { V4capError } from "../../base/errors.ts";
import type { Ending, Summary } from "../../base/summary.ts";
import { monotonicUs } from "../../ffi/clock.ts";
import { likelyCause } from "./cause.ts";
import { Chain, type Stages } from "./chain.ts";
import type { Device } from "../device/device.ts";
import type { StreamLimits } from "../../jobs/options.ts";
import { FrameSource, type Gate } from "../stream/frame_source.ts";
import { Statistics } from "./statistics.ts";

export interface RunSettings extends Stages {
  readonly limits: StreamLimits;
  readonly gate?: Gate;
  /** Whether a stage may ask a frame for its picture. */
  readonly decodes: boolean;
  /** Whether the process does nothing but this run. */
  readonly ownsThread?: boolean;
}

/** How many different warnings are remembered, so that each is given once. */
const MOST_WARNINGS = 1000;
/** How long a cancelled run waits for a plugin, such as one stuck on the network. */
const PATIENCE_S = 3;

function endingFor(error: unknown): Ending {
  const code = error instanceof V4capError ? error.code : undefined;
  return code === "disconnected" || code === "stalled" ? code : "error";
}

/** Plugins may have timers and servers, and other code in the process may have anything. */
function idleTimeOf({ ownsThread, plugins, output }: RunSettings): (() => number) | undefined {
  if (!ownsThread || plugins.length > 0) return undefined;
  return output ? output.idleUs : () => Infinity;
}

/** One capture: a camera's frames through a chain of plugins, until something ends it. */
export class Run {
  readonly #settings: RunSettings;
  readonly #source: FrameSource;
  readonly #chain: Chain;
  readonly #statistics = new Statistics();
  readonly #warnings = new Set<unknown>();
  #failure: { readonly error: unknown } | undefined;
  #lostByUs = 0;
  #file: string | null = null;
  #files = 0;
  #patience: ReturnType<typeof setTimeout> | undefined;

  constructor(device: Device, settings: RunSettings) {
    const { limits, gate, decodes } = settings;
    const emit = this.#emit.bind(this);
    this.#settings = settings;
    this.#source = new FrameSource(device, {
      limits,
      gate,
      decodes,
      emit,
      idleUs: idleTimeOf(settings),
    });
    this.#chain = new Chain(settings, {
      emit,
      fail: (error) => this.#fail(error),
      end: (reason = "plugin") => this.#source.end(reason),
      summary: () => this.#summary(),
    });
  }

  /** Ends the run as an aborted signal does. */
  cancel(): void {
    this.#source.end("signal");
    this.#patience ??= setTimeout(() => {
      this.#chain.abandonHooks(`it had not returned ${PATIENCE_S} s after the capture was ended`);
    }, PATIENCE_S * 1000);
  }

  /** Whatever fails, the outputs are finished first. A `V4capError` then carries the summary. */
  async complete(): Promise<Summary> {
    const source = this.#source;
    const { signal } = this.#settings.limits;
    const cancel = () => this.cancel();
    signal?.addEventListener("abort", cancel);
    try {
      await source.open();
      await this.#chain.start(source.stream);
      await source.start();
      if (!source.ended) this.#settings.output?.warmUp?.(source.stream);
      await this.#loop();
      if (source.ended === "duration") this.#requireGoodFrame();
    } catch (error) {
      this.#fail(error);
    }
    try {
      await source.stop();
      await this.#chain.stop();
    } finally {
      signal?.removeEventListener("abort", cancel);
      if (this.#patience !== undefined) clearTimeout(this.#patience);
      await source.close();
    }
    const summary = this.#summary();
    if (!this.#failure) return summary;
    if (this.#failure.error instanceof V4capError) this.#failure.error.summary = summary;
    throw this.#failure.error;
  }

  async #loop(): Promise<void> {
    const source = this.#source;
    while (await source.wait()) {
      for (let frame = source.take(); frame; frame = source.take()) {
        this.#statistics.add(frame);
        if (source.timeline.starved) this.#lostByUs += frame.dropped;
        const pending = this.#chain.process(frame);
        if (pending) {
          source.watch();
          await pending;
        }
        frame.release();
      }
    }
  }

  /** A duration can be over before the timeout has noticed. */
  #requireGoodFrame(): void {
    const { frames, damaged } = this.#statistics.figures();
    if (frames > 0 || damaged === 0) return;
    throw new V4capError(
      "device-failed",
      `${this.#source.stream.device} sent only damaged frames. Check the cable, or try a smaller mode`,
    );
  }

  #fail(error: unknown): void {
    // A file that is not whole matters more than why the capture ended.
    const isWorse = error instanceof V4capError && error.code === "output-failed" &&
      !(this.#failure?.error instanceof V4capError && this.#failure.error.code === "output-failed");
    if (!this.#failure || isWorse) this.#failure = { error };
    this.#source.end("error");
  }

  #emit(name: string, details: Readonly<Record<string, unknown>> = {}): void {
    if (name === "warning") {
      if (this.#warnings.has(details.message) || this.#warnings.size >= MOST_WARNINGS) return;
      this.#warnings.add(details.message);
    } else if (name === "file" && typeof details.path === "string") {
      this.#file = details.path;
      this.#files++;
    }
    const { timeline } = this.#source;
    const nowUs = monotonicUs();
    const head = {
      event: String(name),
      utc: timeline.wallClock.utc(nowUs),
      timeUs: timeline.timeOf(nowUs),
    };
    this.#chain.emit({ ...head, ...details, ...head });
  }

  #summary(): Summary {
    const statistics = this.#statistics;
    const { frames, dropped, damaged, durationUs, fps, ...spreads } = statistics.figures();
    const cause = likelyCause({
      lostByUs: this.#lostByUs,
      lostByCamera: dropped - this.#lostByUs,
      damaged,
      nominalUs: this.#source.timeline.intervalUs,
      // A gate leaves frames out on purpose, and a few frames tell no pace.
      measuredUs: this.#settings.gate || frames < 4 ? 0 : statistics.intervalUs,
      stages: this.#chain.stages,
    });
    return {
      frames,
      dropped,
      damaged,
      durationUs,
      fps,
      ended: this.#failure ? endingFor(this.#failure.error) : this.#source.ended ?? null,
      ...cause,
      ...spreads,
      file: this.#file,
      files: this.#files,
      bytes: this.#settings.output?.bytes ?? 0,
    };
  }
}

import { V4capError } from "../base/errors.ts";
import type { Summary } from "../base/summary.ts";
import type {
  CaptureEvent,
  Frame,
  FrameRecord,
  Output,
  PluginContext,
  Stream,
} from "../capture/contract.ts";
import type { Picture } from "../media/picture.ts";
import { findFormat } from "../media/pixels/formats.ts";
import { Cadence } from "./cadence.ts";
import type { Plan } from "./plan.ts";

/** An output that can be given a frame's pixels, so that it need not decode them. */
export interface SharingOutput extends Output {
  frame(frame: Frame, decoded?: Picture): Promise<"skip" | void>;
}

/** An output behind its `--every`. To the output, the camera seems as slow as that. */
export class PacedOutput {
  readonly #cadence: Cadence;

  constructor(readonly output: SharingOutput, readonly plan: Plan) {
    this.#cadence = new Cadence(plan.everyUs);
  }

  readonly accepts = (format: string): boolean =>
    this.#canPace(format) && this.output.accepts(format);

  async start(stream: Stream, context: PluginContext): Promise<void> {
    if (!this.#canPace(stream.format)) {
      throw new V4capError(
        "unsupported",
        `Cannot write ${this.plan.name} at another rate: H.264 frames build on each other. ` +
          "Choose another --format",
      );
    }
    await this.output.start?.(this.#slowed(stream), context);
  }

  wants({ instantUs }: Frame): boolean {
    return this.#cadence.isDue(instantUs);
  }

  /** Counts a frame as this due time's, whether it is written or dropped. */
  noteTaken({ instantUs }: Frame): void {
    this.#cadence.noteTaken(instantUs);
  }

  logged(record: FrameRecord): unknown {
    return this.output.logged?.(record);
  }

  event(event: CaptureEvent): unknown {
    const stream = event.event === "mode-changed" && this.#slowed(event.stream as Stream);
    return this.output.event?.(stream ? { ...event, stream } : event);
  }

  async stop(summary: Summary): Promise<void> {
    await this.output.stop?.(summary);
  }

  #canPace(format: string): boolean {
    const { everyUs, playFps, isStills } = this.plan;
    return isStills || (everyUs ?? playFps) === undefined || findFormat(format)?.kind !== "h264";
  }

  #slowed(stream: Stream): Stream {
    const { everyUs } = this.plan;
    return everyUs ? { ...stream, fps: Math.min(stream.fps ?? Infinity, 1e6 / everyUs) } : stream;
  }
}

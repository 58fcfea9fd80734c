import type { FrameRecord, PluginContext } from "../contract.ts";
import type { Buffer } from "../queue/buffer.ts";
import type { Timeline } from "../time/timeline.ts";
import type { ActiveStream } from "./active_stream.ts";
import { CapturedFrame } from "./frame.ts";
import { Loan } from "./loan.ts";
import { PayloadInspector } from "./payload.ts";

/** Turns the buffers of a run's streams into checked, timed frames. */
export class FrameSource {
  readonly #timeline: Timeline;
  readonly #emit: PluginContext["emit"];
  #active!: ActiveStream;
  #inspector!: PayloadInspector;
  #isFirstBuffer = true;
  /** When the current run of damaged frames began; 0 after a good one. */
  #damagedSinceUs = 0;
  #hasWarnedOfStamps = false;

  constructor(timeline: Timeline, emit: PluginContext["emit"]) {
    this.#timeline = timeline;
    this.#emit = emit;
  }

  /** The buffers that follow are this stream's. */
  begin(active: ActiveStream): void {
    this.#active = active;
    this.#inspector = new PayloadInspector(active.format);
    this.#isFirstBuffer = true;
    this.#damagedSinceUs = 0;
    this.#timeline.restart(active.stream);
  }

  /** Whether the buffer holds a whole picture. A stream that gives none for too long is ended. */
  check(buffer: Buffer): FrameRecord["status"] {
    if (this.#isFirstBuffer) this.#active.enforceControls();
    this.#isFirstBuffer = false;
    const status = this.#inspector.inspect(buffer);
    this.#damagedSinceUs = status === "ok" ? 0 : this.#damagedSinceUs || buffer.dequeuedUs;
    if (status !== "ok" && buffer.dequeuedUs - this.#damagedSinceUs > this.#active.timeoutUs) {
      this.#active.pump.interrupt({ kind: "damaged" });
    }
    return status;
  }

  /** The frame in a checked buffer, at its place on the timeline. It has the buffer on loan. */
  time(buffer: Buffer, status: FrameRecord["status"]): CapturedFrame {
    const { pump, stream } = this.#active;
    const stepUs = this.#timeline.wallClock.update(buffer.dequeuedUs);
    if (stepUs) this.#emit("clock-step", { stepUs });
    this.#timeline.driftPpm = this.#active.driftPpm ?? this.#timeline.driftPpm;
    const record = this.#timeline.place(buffer, {
      status,
      waiting: pump.burstBehind(buffer, this.#timeline.intervalUs),
      slowAtUs: pump.budget.slowAtUs,
    });
    const { headers, codedSize, strides } = this.#inspector;
    const { width, height } = codedSize ?? stream;
    const shape = { format: stream.format, width, height, colour: stream.colour, headers };
    return new CapturedFrame(record, shape, new Loan(pump, buffer, strides));
  }

  /** Makes the frame part of the run. One that is left out takes no index and earns no warning. */
  accept({ timing, timestampUs, index, bytes }: FrameRecord): void {
    this.#timeline.accept();
    // A buffer that was never filled has no stamp to be wrong.
    const hasBadStamp = timing === "dequeue" && timestampUs !== null && bytes > 0;
    if (!hasBadStamp || this.#hasWarnedOfStamps) return;
    this.#hasWarnedOfStamps = true;
    const message = `The driver's timestamp for frame ${index} cannot be right. ` +
      "Frames like it are timed by their arrival instead";
    this.#emit("warning", { message });
  }
}

import { V4capError } from "../../base/errors.ts";
import { ERRNO, POLL } from "../../ffi/abi.ts";
import { BUF_FLAG } from "../../v4l2/abi.ts";
import type { Format } from "../../v4l2/format.ts";
import { failedWith } from "../../v4l2/handle.ts";
import type { Lender, Loan } from "../../capture/stream/loan.ts";
import type { Buffer } from "../../capture/queue/buffer.ts";
import { openQueue } from "../../capture/queue/open_queue.ts";
import type { Queue } from "../../capture/queue/queue.ts";
import type { SinkSettings } from "../../jobs/device_output_options.ts";
import type { Outlet } from "./output_device.ts";
import { Readiness } from "../../capture/queue/waiter.ts";

/** The capture side of a memory-to-memory device: the buffers that it fills, to the last one. */
export class Results implements Lender {
  readonly held = new Set<Loan>();
  readonly #outlet: Outlet;
  readonly #queue: Queue;
  readonly #readiness: Readiness;
  readonly #timeoutUs: number;
  /** Set once no more input comes. It tells whether every result has come too. */
  #isComplete: (() => boolean) | undefined;
  #hasSeenLast = false;

  constructor(outlet: Outlet, format: Format, settings: SinkSettings) {
    this.#outlet = outlet;
    this.#timeoutUs = settings.timeoutUs;
    this.#queue = openQueue(outlet.handle, outlet.capabilities, format, settings);
    this.#readiness = new Readiness(outlet.handle, POLL.IN);
  }

  /** Starts the queue. Each buffer has to come back through `takeBack`. */
  async *buffers(): AsyncGenerator<Buffer> {
    for (const buffer of this.#queue.buffers) this.#queue.enqueue(buffer);
    this.#queue.start();
    while (!this.#isOver()) {
      const wasEnding = this.#isComplete !== undefined;
      const buffer = await this.#readiness.until(() => this.#dequeue(), (waitedUs) => {
        // Silence is a fault only from the moment that the end was asked for.
        if (!wasEnding) return this.#isComplete !== undefined;
        return this.#isOver() || waitedUs > this.#timeoutUs;
      });
      if (buffer) yield buffer;
      else if (wasEnding && !this.#isOver()) throw this.#stall();
    }
  }

  /** Has `buffers` end as soon as `isComplete`, or at the one flagged `LAST`. */
  endWhen(isComplete: () => boolean): void {
    this.#isComplete = isComplete;
    this.#readiness.wake();
  }

  canSpare(): boolean {
    return false;
  }

  takeBack(buffer: Buffer): void {
    if (!this.#hasSeenLast) this.#queue.enqueue(buffer);
  }

  /** Only once `buffers` has ended. */
  close(): void {
    this.#queue.close();
    this.#readiness.close();
  }

  #isOver(): boolean {
    return this.#hasSeenLast || (this.#isComplete?.() ?? false);
  }

  #dequeue(): Buffer | undefined {
    try {
      const buffer = this.#queue.dequeue();
      if (buffer && buffer.flags & BUF_FLAG.LAST) this.#hasSeenLast = true;
      return buffer;
    } catch (error) {
      if (!failedWith(error, ERRNO.EPIPE)) throw error;
      this.#hasSeenLast = true;
      return undefined;
    }
  }

  #stall(): V4capError {
    const cause = `its last frames did not come out within ${this.#timeoutUs / 1e6} s`;
    return new V4capError(
      "stalled",
      `${this.#outlet.path} stalled: ${cause}. Try a longer --timeout`,
    );
  }
}

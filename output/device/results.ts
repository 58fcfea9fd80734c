import { V4capError } from "../../base/errors.ts";
import type { Buffer } from "../../capture/queue/buffer.ts";
import { openQueue } from "../../capture/queue/open_queue.ts";
import type { Queue } from "../../capture/queue/queue.ts";
import { Waiter } from "../../capture/queue/waiter.ts";
import type { Lender } from "../../capture/stream/loan.ts";
import { ERRNO, POLL } from "../../ffi/abi.ts";
import { BUF_FLAG } from "../../v4l2/abi.ts";
import type { Format } from "../../v4l2/format.ts";
import { failedWith } from "../../v4l2/handle.ts";
import type { OutputDevice } from "./output_device.ts";
import type { SenderSettings } from "./sender.ts";

/** The capture side of a memory-to-memory device: the buffers that it fills, to the last one. */
export class Results implements Lender {
  readonly #device: OutputDevice;
  readonly #queue: Queue;
  readonly #waiter: Waiter;
  readonly #timeoutUs: number;
  /** Set once no more input comes. It tells whether every result has come too. */
  #isComplete: (() => boolean) | undefined;
  #hasSeenLast = false;

  constructor(device: OutputDevice, format: Format, settings: SenderSettings) {
    this.#device = device;
    this.#timeoutUs = settings.timeoutUs;
    this.#queue = openQueue(device.handle, device.capabilities, format, settings);
    this.#waiter = new Waiter(device.handle);
  }

  /** Starts the queue. Each buffer has to come back through `takeBack`. */
  async *buffers(): AsyncGenerator<Buffer> {
    for (const buffer of this.#queue.buffers) this.#queue.enqueue(buffer);
    this.#queue.start();
    while (!this.#isOver()) {
      const wasEnding = this.#isComplete !== undefined;
      const buffer = await this.#waiter.until(POLL.IN, () => this.#dequeue(), (waitedUs) => {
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
    this.#waiter.wake();
  }

  takeBack(buffer: Buffer): void {
    if (!this.#hasSeenLast) this.#queue.enqueue(buffer);
  }

  /** Only once `buffers` has ended. */
  close(): void {
    this.#queue.close();
    this.#waiter.close();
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
      `${this.#device.path} stalled: ${cause}. Try a longer --timeout`,
    );
  }
}

import { ERRNO, POLL } from "../../ffi/abi.ts";
import { monotonicUs } from "../../ffi/clock.ts";
import { type Poller, SystemError } from "../../ffi/system.ts";
import { BUF_FLAG, EVENT } from "../../v4l2/abi.ts";
import { subscribe, takeEvents, unsubscribeAll } from "../../v4l2/events.ts";
import { isGone } from "../../v4l2/explain.ts";
import { failedWith, type Handle, withSecondTry } from "../../v4l2/handle.ts";
import { getInput } from "../../v4l2/inputs.ts";
import type { Lender, Loan } from "./loan.ts";
import { Pool } from "./buffer_budget.ts";
import type { Buffer } from "../queue/buffer.ts";
import type { Queue } from "../queue/queue.ts";

/** Why a feed gives no more buffers. */
export type Interruption =
  | { readonly kind: "end-of-stream" | "source-change" | "stalled" }
  | { readonly kind: "failed"; readonly error: unknown };

export interface FeedSettings {
  readonly intervalUs: number;
  readonly timeoutUs: number;
  readonly maxBuffers: number;
  /** Whether the driver goes round its buffers in a fixed order, whichever are queued. */
  readonly isCircular: boolean;
  /** Whether the consumer may `block`. It then calls `watch` before it awaits anything. */
  readonly mayBlock: boolean;
  /** Called when a buffer or an interruption may be waiting. */
  onChange(): void;
  onResize(buffers: number): void;
}

/** After this long, the driver is asked again rather than believed to have nothing. */
const FRESH_US = 1000;
/** Not every driver wakes `poll` when its device goes away. */
const LONGEST_POLL_MS = 500;
/** The pause when `poll` reports a descriptor ready that then gives nothing. */
const BACK_OFF_MS = 10;

/**
 * Takes buffers from a streaming device as they fill, also while the consumer awaits something,
 * and keeps them in order until it asks.
 */
export class Feed implements Lender {
  readonly held = new Set<Loan>();
  readonly backlog: Buffer[] = [];
  readonly pool: Pool;
  /** Takes effect once the backlog is empty. */
  interruption: Interruption | undefined;
  /** Whether the driver had nothing when it was last asked. */
  isDry = false;
  readonly #handle: Handle;
  readonly #settings: FeedSettings;
  #state: "ready" | "streaming" | "stopped" | "closed" = "ready";
  #poller: Poller | undefined;
  /** `undefined` while nothing watches the device. */
  #pumping: Promise<void> | undefined;
  /** Whether the pending poll leaves frames out, because the driver has no buffer to fill. */
  #isDeaf = false;
  #isPolling = false;
  #afterPoll: (() => void) | undefined;
  #lastFault: SystemError | undefined;
  #drainedUs = 0;
  /** Since when a frame is due: the last one, or the moment that the driver could work again. */
  #expectingUs = 0;
  /** When the consumer took the frame that it has; 0 while it waits. */
  #takenUs = 0;

  constructor(handle: Handle, readonly queue: Queue, settings: FeedSettings) {
    this.#handle = handle;
    this.#settings = settings;
    this.pool = new Pool(queue, settings.intervalUs, settings.maxBuffers);
  }

  start(): void {
    subscribe(this.#handle, EVENT.SOURCE_CHANGE, getInput(this.#handle));
    subscribe(this.#handle, EVENT.EOS);
    // Whether buffers stay queued after a failed start depends on the kernel. Stopping settles it.
    withSecondTry(() => {
      for (const buffer of this.queue.buffers) this.#enqueue(buffer, monotonicUs());
      this.queue.start();
    }, () => this.queue.stop());
    this.#poller = this.#handle.system.poller(this.#handle.fd);
    this.#state = "streaming";
    this.#expectingUs = monotonicUs();
    if (!this.#settings.mayBlock) this.watch();
  }

  /** Sees to it that buffers are taken in the background. */
  watch(): void {
    if (this.#state === "streaming" && !this.interruption) this.#pumping ??= this.#pump();
  }

  /** Holds the thread until a buffer is filled, for `micros` at most. Tells whether one is. */
  block(micros: number): boolean {
    if (this.#pumping || !this.#poller?.block || this.queue.queued === 0) return false;
    this.#look(this.#poller.block(POLL.IN | POLL.PRI, Math.ceil(micros / 1000)));
    return this.backlog.length > 0;
  }

  /** The next filled buffer, if there is one. Taking it ends the consumer's turn with the last. */
  take(nowUs: number): Buffer | undefined {
    if (this.#takenUs) this.pool.turnEnded(nowUs - this.#takenUs);
    if (nowUs - this.#drainedUs > FRESH_US) this.#drain(true);
    // Just one, so that a device as quick as we are is not left without a buffer every time.
    else if (this.backlog.length === 0 && this.#mayHaveMore()) this.#dequeue();
    const buffer = this.backlog.shift();
    this.#takenUs = buffer ? nowUs : 0;
    return buffer;
  }

  /** How many buffers came straight after this one, so that they had been waiting with it. */
  burstBehind({ dequeuedUs }: Buffer): number {
    let count = 0;
    for (const next of this.backlog) {
      if (next.dequeuedUs - dequeuedUs > (this.#settings.intervalUs || Infinity) / 2) break;
      dequeuedUs = next.dequeuedUs;
      count++;
    }
    return count;
  }

  /** Lets the event loop have one turn, in which the driver is asked again. */
  breathe(): Promise<void> {
    this.watch();
    return new Promise((resolve) => {
      // Waking the poll takes microseconds, where a timer takes a millisecond.
      if (!this.#isPolling) return void setTimeout(resolve, 0);
      this.#afterPoll = resolve;
      this.#poller?.wake();
    });
  }

  canSpare(): boolean {
    const { length } = this.queue.buffers;
    return !this.#settings.isCircular && length >= 4 && this.held.size < Math.floor(length / 2);
  }

  takeBack(buffer: Buffer): void {
    if (this.#state === "closed") return buffer.free();
    if (this.#state !== "streaming" || this.interruption) return;
    const nowUs = monotonicUs();
    if (this.pool.retires(buffer, nowUs)) return this.#settings.onResize(this.queue.buffers.length);
    this.#requeue(buffer, nowUs);
  }

  /** Stops the device. Frames that are held stay valid. */
  async stop(): Promise<void> {
    if (this.#state === "stopped" || this.#state === "closed") return;
    this.#state = "stopped";
    this.#poller?.wake();
    await this.#pumping;
    this.#poller?.close();
    this.#poller = undefined;
    this.backlog.length = 0;
    this.queue.stop();
    unsubscribeAll(this.#handle);
  }

  async close(): Promise<void> {
    await this.stop();
    if (this.#state !== "closed") this.queue.close();
    this.#state = "closed";
  }

  async #pump(): Promise<void> {
    try {
      for (let misses = 0; this.#state === "streaming" && !this.interruption;) {
        const ready = await this.#poll();
        this.#isPolling = false;
        this.#afterPoll?.();
        if (this.#state !== "streaming") return;
        const before = this.#expectingUs;
        this.#look(ready);
        this.#settings.onChange();
        // A consumer that is waiting gets its turn now, and chooses how to wait for the next.
        if (this.#settings.mayBlock && !this.#takenUs && this.backlog.length > 0) return;
        misses = ready && this.#expectingUs === before ? misses + 1 : 0;
        if (misses > 2) await new Promise((resolve) => setTimeout(resolve, BACK_OFF_MS));
      }
    } catch (error) {
      this.interruption ??= { kind: "failed", error };
      this.#settings.onChange();
    } finally {
      this.#pumping = undefined;
    }
  }

  #poll(): Promise<number> {
    this.#isDeaf = this.queue.queued === 0;
    const leftMs = (this.#expectingUs + this.#settings.timeoutUs - monotonicUs()) / 1000;
    const timeoutMs = this.#isDeaf ? LONGEST_POLL_MS : Math.min(leftMs, LONGEST_POLL_MS);
    const events = this.#isDeaf ? POLL.PRI : POLL.IN | POLL.PRI;
    this.#isPolling = true;
    return this.#poller!.wait(events, Math.max(0, Math.ceil(timeoutMs)));
  }

  /** Takes what a poll has told of. */
  #look(ready: number): void {
    try {
      this.#drain(false);
      this.#judge(ready);
    } catch (error) {
      this.interruption ??= { kind: "failed", error };
    }
  }

  /** Looks for a reason why no more frames will come. */
  #judge(ready: number): void {
    const events = ready & POLL.PRI ? takeEvents(this.#handle).map(({ type }) => type) : [];
    if (events.includes(EVENT.SOURCE_CHANGE)) this.interruption = { kind: "source-change" };
    else if (events.includes(EVENT.EOS)) this.interruption ??= { kind: "end-of-stream" };
    else if (ready & POLL.ERR && this.#lastFault) {
      this.interruption ??= { kind: "failed", error: this.#lastFault };
    } else if (this.queue.queued > 0) {
      const waitedUs = this.#drainedUs - this.#expectingUs;
      if (waitedUs >= this.#settings.timeoutUs) this.interruption ??= { kind: "stalled" };
    }
  }

  #drain(betweenTurns: boolean): void {
    this.isDry = false;
    this.#lastFault = undefined;
    while (this.#mayHaveMore()) this.#dequeue();
    const nowUs = this.#drainedUs = monotonicUs();
    if (this.interruption || !this.#takenUs) return;
    const added = this.pool.reinforcements(nowUs - this.#takenUs, betweenTurns, nowUs);
    for (const buffer of added) this.#requeue(buffer, nowUs);
    if (added.length > 0) this.#settings.onResize(this.queue.buffers.length);
  }

  #mayHaveMore(): boolean {
    return !this.interruption && !this.isDry && this.queue.queued > 0;
  }

  #dequeue(): void {
    let buffer: Buffer | undefined;
    try {
      buffer = this.queue.dequeue();
    } catch (error) {
      // One failed call is no reason to stop. If they go on, the timeout ends the stream.
      const mayPass = error instanceof SystemError && !isGone(error);
      if (mayPass) this.#lastFault = error;
      else this.interruption = { kind: "failed", error };
    }
    this.isDry = !buffer;
    if (!buffer) return;
    this.#expectingUs = buffer.dequeuedUs = monotonicUs();
    const isLast = buffer.flags & BUF_FLAG.LAST;
    if (isLast) this.interruption = { kind: "end-of-stream" };
    if (!isLast || buffer.planes[0]!.bytesUsed > 0) this.backlog.push(buffer);
  }

  #enqueue(buffer: Buffer, nowUs: number): void {
    if (this.queue.queued === 0) this.#expectingUs = nowUs;
    buffer.queuedUs = nowUs;
    this.queue.enqueue(buffer);
  }

  #requeue(buffer: Buffer, nowUs: number, triesLeft = 1): void {
    try {
      this.#enqueue(buffer, nowUs);
    } catch (error) {
      if (triesLeft > 0 && failedWith(error, ERRNO.EINVAL, ERRNO.EIO, ERRNO.EAGAIN, ERRNO.ENOMEM)) {
        return this.#requeue(buffer, nowUs, triesLeft - 1);
      }
      this.interruption ??= { kind: "failed", error };
    }
    if (this.#isDeaf || this.interruption) this.#poller?.wake();
    this.#isDeaf = false;
  }
}

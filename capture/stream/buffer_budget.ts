import { LIMITS } from "../../base/limits.ts";
import type { Buffer } from "../queue/buffer.ts";
import type { Queue } from "../queue/queue.ts";

/** More buffers only add delay for a consumer that would need this long to work through them. */
const LONGEST_BACKLOG_US = 3e6;
/** How long the consumer has to keep up before added buffers go again. */
const CALM_US = 5e6;
/** Turns this short are not slow, whatever the rate. */
const SHORTEST_SLOW_TURN_US = 5000;

/** Decides how many buffers a queue has: more while the consumer is slow, fewer afterwards. */
export class Pool {
  readonly #queue: Queue;
  readonly #intervalUs: number;
  readonly #least: number;
  readonly #most: number;
  #lastTurnUs = 0;
  /** The shorter of the last two turns, so that one stall does not count as the pace. */
  #paceUs = 0;
  /** When the consumer last took longer than a frame interval. */
  slowAtUs = -Infinity;

  constructor(queue: Queue, intervalUs: number, maxBuffers: number) {
    const bytes = queue.buffers[0]!.planes.reduce((total, { length }) => total + length, 0);
    this.#queue = queue;
    this.#intervalUs = Math.max(intervalUs, SHORTEST_SLOW_TURN_US);
    this.#least = queue.buffers.length;
    this.#most = Math.min(maxBuffers, Math.floor(LIMITS.poolBytes / bytes));
  }

  /** Tells how long the consumer took over its last frame. */
  turnEnded(turnUs: number): void {
    this.#paceUs = Math.min(turnUs, this.#lastTurnUs);
    this.#lastTurnUs = turnUs;
  }

  /**
   * New buffers, if the driver would run out. The consumer has had its frame for `turnUs`.
   * One that `blocks` the thread needs enough for a whole turn, since none can be added during it.
   */
  reinforcements(turnUs: number, blocks: boolean, nowUs: number): Buffer[] {
    if (turnUs <= this.#intervalUs) return [];
    this.slowAtUs = nowUs;
    const wanted = blocks ? Math.ceil(turnUs / this.#intervalUs) + 1 : 3;
    const most = Math.min(this.#most, Math.floor(LONGEST_BACKLOG_US / this.#paceUs));
    const count = Math.min(wanted - this.#queue.queued, most - this.#queue.buffers.length);
    return count > 0 ? this.#queue.grow(count) : [];
  }

  /** Removes the buffer if it is no longer needed, and tells whether it did. */
  retires(buffer: Buffer, nowUs: number): boolean {
    return this.#queue.buffers.length > this.#least && nowUs - this.slowAtUs > CALM_US &&
      this.#queue.remove(buffer);
  }
}

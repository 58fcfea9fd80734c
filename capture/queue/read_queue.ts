import { ERRNO } from "../../ffi/abi.ts";
import { SystemError } from "../../ffi/system.ts";
import { findJpeg } from "../../media/jpeg/segments.ts";
import { findFormat } from "../../media/pixels/formats.ts";
import { fieldCode, type Format } from "../../v4l2/format.ts";
import type { Handle } from "../../v4l2/handle.ts";
import type { Buffer } from "./buffer.ts";
import { CopyingQueue } from "./copying_queue.ts";
import { leastBytes } from "./plane_sizes.ts";

/** Capture by `read`, which may give part of a frame and marks no boundaries. */
export class ReadQueue extends CopyingQueue {
  readonly #frameBytes: number;
  readonly #leastBytes: number;
  readonly #isJpeg: boolean;
  /** Bytes in the first buffer of the line, and whether they are a whole frame. */
  #filled = 0;
  #isWhole = false;

  constructor(handle: Handle, format: Format, count: number, bufferSize = 0) {
    const frameBytes = Math.max(format.planes[0]!.size, bufferSize);
    // With room for a second frame, a read is never cut short by a partial one before it.
    super(handle, format, count, frameBytes * 2);
    this.#frameBytes = frameBytes;
    this.#leastBytes = leastBytes(format)?.[0] ?? 0;
    this.#isJpeg = findFormat(format.format)?.kind === "jpeg";
  }

  /** The buffer that was used last is used next, so the reserve takes neither memory nor cache. */
  override enqueue(buffer: Buffer): void {
    buffer.queued = true;
    this.line.splice(1, 0, buffer);
  }

  /** The first read starts the capture, and fails as `STREAMON` would. */
  start(): void {
    this.#readMore();
  }

  dequeue(): Buffer | undefined {
    while (this.line.length > 0) {
      if (this.#isWhole) return this.#deliver(this.#filled);
      const before = this.#filled;
      if (!this.#readMore()) return undefined;
      if (before > 0 && this.#startsAnew(before)) {
        const cutOff = this.#splitAt(before);
        if (cutOff) return cutOff;
      }
    }
    return undefined;
  }

  #readMore(): boolean {
    const start = this.#filled;
    return this.line[0]!.access(([bytes]) => {
      const count = this.handle.read(bytes!.subarray(start, start + this.#frameBytes));
      if (count === -ERRNO.EAGAIN || count === 0) return false;
      if (count < 0) throw new SystemError("read", -count);
      this.#setFilled(bytes!, start + count, start === 0);
      return true;
    });
  }

  #setFilled(bytes: Uint8Array, filled: number, inOneRead: boolean): void {
    this.#filled = filled;
    this.#isWhole = this.#isJpeg
      ? filled >= this.#frameBytes || findJpeg(bytes.subarray(0, filled)) !== undefined
      : filled >= (inOneRead ? this.#leastBytes : this.format.planes[0]!.size);
  }

  /** Whether the bytes from `at` on are a new frame, so that those before were a cut-off one. */
  #startsAnew(at: number): boolean {
    if (!this.#isJpeg) return this.#filled > this.format.planes[0]!.size;
    return this.line[0]!.access(([bytes]) => bytes![at] === 0xff && bytes![at + 1] === 0xd8);
  }

  /** Moves the new frame to a buffer's start, and gives the cut-off one if a buffer is spare. */
  #splitAt(at: number): Buffer | undefined {
    const [first, second] = this.line;
    const fresh = first!.access(([bytes]) => bytes!.slice(at, this.#filled));
    const cutOff = second && this.#deliver(at);
    this.line[0]!.access(([bytes]) => {
      bytes!.set(fresh);
      this.#setFilled(bytes!, fresh.length, true);
    });
    return cutOff;
  }

  #deliver(bytes: number): Buffer {
    const buffer = this.finish();
    buffer.planes[0]!.bytesUsed = bytes;
    buffer.field = fieldCode(this.format.field);
    this.#filled = 0;
    this.#isWhole = false;
    return buffer;
  }
}

import { monotonicUs } from "../../ffi/clock.ts";
import type { Format } from "../../v4l2/format.ts";
import type { Handle } from "../../v4l2/handle.ts";
import type { IoMethod } from "../contract.ts";
import { Buffer } from "./buffer.ts";
import type { Queue } from "./queue.ts";

/** Buffers of our own, which frames are copied to or from in turn. */
export abstract class CopyingQueue implements Queue {
  readonly io: IoMethod = "read";
  readonly endsWithHandle = true;
  readonly buffers: Buffer[] = [];
  /** The queued buffers, the next one first. */
  protected readonly line: Buffer[] = [];

  constructor(
    readonly handle: Handle,
    readonly format: Format,
    count: number,
    readonly bufferSize: number,
  ) {
    try {
      this.grow(count);
    } catch (error) {
      for (const buffer of this.buffers) buffer.free();
      throw error;
    }
  }

  get queued(): number {
    return this.line.length;
  }

  enqueue(buffer: Buffer): void {
    buffer.queued = true;
    this.line.push(buffer);
  }

  abstract dequeue(): Buffer | undefined;

  abstract start(): void;

  stop(): void {
    for (const buffer of this.line.splice(0)) buffer.queued = false;
  }

  grow(count: number): Buffer[] {
    const before = this.buffers.length;
    while (this.buffers.length < before + count) {
      const buffer = new Buffer(this.handle, this.format.type, "read", this.buffers.length);
      buffer.addPlane(this.bufferSize).memory = this.handle.system.allocate(this.bufferSize);
      this.buffers.push(buffer);
    }
    return this.buffers.slice(before);
  }

  remove(buffer: Buffer): boolean {
    this.buffers.splice(this.buffers.indexOf(buffer), 1);
    buffer.free();
    return true;
  }

  close(): void {
    this.stop();
    for (const buffer of this.buffers.splice(0)) if (buffer.users === 0) buffer.free();
  }

  /** Hands back the first buffer of the line. */
  protected finish(): Buffer {
    const buffer = this.line.shift()!;
    buffer.queued = false;
    buffer.dequeuedUs = monotonicUs();
    return buffer;
  }
}

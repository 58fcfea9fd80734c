import type { Format } from "../../v4l2/format.ts";
import type { Handle } from "../../v4l2/handle.ts";
import { Buffer } from "./buffer.ts";
import type { Queue } from "./queue.ts";

/**
 * What `read` and `write` share: buffers of our own, which the driver copies to or from in turn.
 * Only closing the handle ends such a stream.
 */
export abstract class CopyingQueue implements Queue {
  readonly io = "read";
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
      this.close();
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
      const buffer = new Buffer(this.handle, this.format.type, this.io, this.buffers.length);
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
    return buffer;
  }
}

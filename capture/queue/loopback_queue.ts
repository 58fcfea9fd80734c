// Streaming with v4l2loopback, which does not honour who has a buffer.

import type { QueueCapabilities } from "../../v4l2/allocation.ts";
import type { Format } from "../../v4l2/format.ts";
import type { Handle } from "../../v4l2/handle.ts";
import type { Buffer } from "./buffer.ts";
import { CopyingQueue } from "./copying_queue.ts";
import type { QueueSettings } from "./queue.ts";
import { StreamingQueue } from "./streaming_queue.ts";

/** More than any loopback device has. Asking for fewer would take buffers from its writer. */
const ALL_BUFFERS = 32;

/** The device's ring of buffers, which other programs use too. */
class SharedRing extends StreamingQueue {
  override readonly endsWithHandle = true;

  constructor(handle: Handle, format: Format, support: QueueCapabilities, settings: QueueSettings) {
    super(handle, format, "mmap", support, settings);
  }

  /** Freeing them would end the other programs' streams. */
  protected override freeBuffers(): void {}
}

/** Copies each frame as it is dequeued, before the writer comes round to its buffer again. */
export class LoopbackCaptureQueue extends CopyingQueue {
  override readonly io = "mmap";
  readonly #ring: SharedRing;

  constructor(handle: Handle, format: Format, support: QueueCapabilities, settings: QueueSettings) {
    super(handle, format, settings.buffers, format.planes[0]!.size);
    try {
      this.#ring = new SharedRing(handle, format, support, { ...settings, buffers: ALL_BUFFERS });
    } catch (error) {
      super.close();
      throw error;
    }
  }

  start(): void {
    for (const shared of this.#ring.buffers) if (!shared.queued) this.#ring.enqueue(shared);
    this.#ring.start();
  }

  dequeue(): Buffer | undefined {
    const shared = this.line.length > 0 ? this.#ring.dequeue() : undefined;
    if (!shared) return undefined;
    const own = this.finish();
    const bytesUsed = Math.min(shared.planes[0]!.bytesUsed, this.bufferSize);
    shared.access(([from]) => own.access(([to]) => to!.set(from!.subarray(0, bytesUsed))));
    const { flags, field, sequence, timestampUs, timecode } = shared;
    Object.assign(own, { flags, field, sequence, timestampUs, timecode }).planes[0]!.bytesUsed =
      bytesUsed;
    this.#ring.enqueue(shared);
    return own;
  }

  override close(): void {
    super.close();
    this.#ring.close();
  }
}

/** Fills the ring in turn. Older versions give the newest buffer back, while it is being read. */
export class LoopbackOutputQueue extends SharedRing {
  readonly #line: Buffer[] = [];

  override enqueue(buffer: Buffer): void {
    super.enqueue(buffer);
    this.#line.push(buffer);
  }

  override dequeue(): Buffer | undefined {
    const oldest = this.#line.shift();
    if (oldest) this.markDequeued(oldest);
    return oldest;
  }
}

import { V4capError } from "../../base/errors.ts";
import { ERRNO } from "../../ffi/abi.ts";
import { SystemError } from "../../ffi/system.ts";
import type { Format } from "../../v4l2/format.ts";
import type { Handle } from "../../v4l2/handle.ts";
import type { Buffer } from "./buffer.ts";
import { CopyingQueue } from "./copying_queue.ts";

/** Output by `write`, which may take part of a frame. A buffer is done once all of it is taken. */
export class WriteQueue extends CopyingQueue {
  /** Bytes of the first buffer of the line that the driver has taken. */
  #written = 0;

  constructor(handle: Handle, format: Format) {
    // The driver has a queue of its own, so a second buffer here would only add delay.
    super(handle, format, 1, format.planes[0]!.size);
  }

  /** The first write starts the output. */
  start(): void {}

  dequeue(): Buffer | undefined {
    const [buffer] = this.line;
    if (!buffer) return undefined;
    const { bytesUsed } = buffer.planes[0]!;
    while (this.#written < bytesUsed) {
      const count = buffer.access(([bytes]) => {
        return this.handle.write(bytes!.subarray(this.#written, bytesUsed));
      });
      if (count === -ERRNO.EAGAIN || count === 0) return undefined;
      if (count === -ERRNO.EINVAL) throw this.#refusal();
      if (count < 0) throw new SystemError("write", -count);
      this.#written += count;
    }
    this.#written = 0;
    return this.finish();
  }

  /** videobuf2 forgets how much was written, so a driver of it that checks refuses every frame. */
  #refusal(): V4capError {
    const cause = "its driver offers write, but refuses what is written (EINVAL). Use mmap instead";
    return new V4capError("unsupported", `Cannot write to ${this.handle.path}: ${cause}`);
  }
}

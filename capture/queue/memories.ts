// The three kinds of memory that a streaming queue can use. They differ in nothing else.

import { V4capError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import { BUF_CAP, MEMORY } from "../../v4l2/abi.ts";
import { allocateDmabuf } from "../../v4l2/dmabuf.ts";
import type { Exchange } from "../../v4l2/exchange.ts";
import type { Buffer } from "./buffer.ts";

export interface Needs {
  readonly exchange: Exchange;
  /** Bytes for each plane. */
  readonly sizes: readonly number[];
  /** The caller's own descriptors for this buffer. */
  readonly fds: readonly number[] | undefined;
  /** Whether the descriptors come later, with each frame. */
  readonly imports: boolean | undefined;
}

export interface MemoryKind {
  readonly code: number;
  readonly capability: number;
  /** Gives the buffer its planes. Whatever it took before a failure, `buffer.free()` releases. */
  provide(buffer: Buffer, needs: Needs): void;
}

export const MEMORIES = {
  mmap: {
    code: MEMORY.MMAP,
    capability: BUF_CAP.MMAP,
    provide(buffer, { exchange }): void {
      const { system, fd, path } = buffer.handle;
      for (const { offset, length } of exchange.query(buffer.index).planes) {
        if (length < 1 || length > LIMITS.planeBytes) {
          const cause = `its driver reports a buffer of ${length} bytes`;
          throw new V4capError("device-failed", `Cannot use ${path}: ${cause}. Try --io userptr`);
        }
        buffer.addPlane(length).memory = system.map(fd, length, offset);
      }
    },
  },
  userptr: {
    code: MEMORY.USERPTR,
    capability: BUF_CAP.USERPTR,
    provide(buffer, { sizes }): void {
      for (const size of sizes) {
        const plane = buffer.addPlane(size);
        plane.memory = buffer.handle.system.allocate(size);
        plane.address = plane.memory.address;
      }
    },
  },
  dmabuf: {
    code: MEMORY.DMABUF,
    capability: BUF_CAP.DMABUF,
    provide(buffer, { sizes, fds, imports }): void {
      for (const [position, size] of sizes.entries()) {
        const plane = buffer.addPlane(size);
        if (imports) continue;
        plane.fd = fds?.[position] ?? allocateDmabuf(buffer.handle, size);
        plane.ownsFd = !fds;
        plane.memory = buffer.handle.system.map(plane.fd, size, 0);
      }
    },
  },
} as const satisfies Record<string, MemoryKind>;

export type StreamingMethod = keyof typeof MEMORIES;

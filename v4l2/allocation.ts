// The ioctls that make, share and remove buffers, and that start and stop a queue.

import { ERRNO, O } from "../ffi/abi.ts";
import {
  BUF_CAP,
  MEMORY,
  v4l2_create_buffers,
  v4l2_exportbuffer,
  v4l2_format,
  v4l2_remove_buffers,
  v4l2_requestbuffers,
} from "./abi.ts";
import { isVideo } from "./capabilities.ts";
import { encodeFormat, type Format } from "./format.ts";
import { type Handle, INT } from "./handle.ts";
import { Struct } from "./struct.ts";

export interface QueueCapabilities {
  /** `BUF_CAP` bits. */
  readonly bits: number;
  /** Whether `CREATE_BUFS` exists. */
  readonly canCreate: boolean;
  readonly maxBuffers: number | null;
}

/** How the buffers of a queue are made. */
export interface Allocation {
  readonly type: number;
  readonly memory: number;
  readonly nonCoherent: boolean;
}

const MEMORY_CAPS = [
  [MEMORY.MMAP, BUF_CAP.MMAP],
  [MEMORY.USERPTR, BUF_CAP.USERPTR],
  [MEMORY.DMABUF, BUF_CAP.DMABUF],
] as const;

/** Asks with a count of 0, which allocates nothing. `CREATE_BUFS` answers on a busy device too. */
export function probeQueue(handle: Handle, type: number): QueueCapabilities {
  const create = Struct.of(v4l2_create_buffers, { memory: MEMORY.MMAP });
  create.inner("format", v4l2_format).set({ type });
  const canCreate = handle.attempt("VIDIOC_CREATE_BUFS", create.bytes) >= 0;
  let bits = canCreate ? create.get("capabilities") : 0;
  if (bits === 0) {
    for (const [memory, bit] of MEMORY_CAPS) {
      const request = Struct.of(v4l2_requestbuffers, { type, memory });
      const result = handle.attempt("VIDIOC_REQBUFS", request.bytes);
      // The type of memory is checked first. Any other failure shows when buffers are asked for.
      if (result !== -ERRNO.EINVAL && result !== -ERRNO.ENOTTY) bits |= bit;
    }
  }
  const maxBuffers = bits & BUF_CAP.MAX_NUM_BUFFERS ? create.get("max_num_buffers") : null;
  return { bits, canCreate, maxBuffers };
}

/** Whether another handle has buffers on the queue. This one must have none: they would be freed. */
export function hasOtherOwner(handle: Handle, type: number): boolean {
  const request = Struct.of(v4l2_requestbuffers, { type, memory: MEMORY.MMAP });
  return handle.attempt("VIDIOC_REQBUFS", request.bytes) === -ERRNO.EBUSY;
}

const flagsOf = ({ nonCoherent }: Allocation): number => nonCoherent ? MEMORY.FLAG_NON_COHERENT : 0;

/** Gives the count granted, which may be any. 0 frees all. `EBUSY`: another handle has buffers. */
export function requestBuffers(handle: Handle, allocation: Allocation, count: number): number {
  const { type, memory } = allocation;
  const request = Struct.of(v4l2_requestbuffers, {
    type,
    memory,
    count,
    flags: flagsOf(allocation),
  });
  return handle.call("VIDIOC_REQBUFS", request).get("count");
}

/** Adds buffers with the plane sizes of `format`, and gives their indexes. `ENOBUFS`: no room. */
export function createBuffers(
  handle: Handle,
  allocation: Allocation,
  count: number,
  format: Format,
): number[] {
  const { type, memory } = allocation;
  const request = Struct.of(v4l2_create_buffers, { memory, count, flags: flagsOf(allocation) });
  const wanted = isVideo(type)
    ? encodeFormat(format)
    : handle.call("VIDIOC_G_FMT", Struct.of(v4l2_format, { type }));
  request.slice("format").set(wanted.bytes);
  handle.call("VIDIOC_CREATE_BUFS", request);
  const length = Math.min(request.get("count"), count);
  return Array.from({ length }, (_, offset) => request.get("index") + offset);
}

/** `EBUSY`: the buffer is queued. */
export function removeBuffer(handle: Handle, type: number, index: number): void {
  handle.call("VIDIOC_REMOVE_BUFS", Struct.of(v4l2_remove_buffers, { type, index, count: 1 }));
}

/** A dmabuf descriptor for one plane of an mmap buffer; `undefined` if the driver has none. */
export function exportPlane(
  handle: Handle,
  type: number,
  index: number,
  plane: number,
): number | undefined {
  const request = Struct.of(v4l2_exportbuffer, { type, index, plane, flags: O.RDWR | O.CLOEXEC });
  return handle.optional("VIDIOC_EXPBUF", request)?.get("fd");
}

/** `ENOSPC`: no USB bandwidth. `EPIPE`: the pipeline's formats disagree. */
export function streamOn(handle: Handle, type: number): void {
  handle.call("VIDIOC_STREAMON", Struct.of(INT, { value: type }));
}

/** Takes every buffer back from the driver. It can only fail where nothing streams any more. */
export function streamOff(handle: Handle, type: number): void {
  handle.attempt("VIDIOC_STREAMOFF", Struct.of(INT, { value: type }).bytes);
}

import type { IoMethod } from "../contract.ts";
import type { Buffer } from "./buffer.ts";

/** How a queue gets its buffers. */
export interface QueueSettings {
  readonly io: IoMethod | "auto";
  /** How many to ask for. */
  readonly buffers: number;
  /** Bytes for each plane, where that is more than the format needs. */
  readonly bufferSize?: number;
  /** Somebody else's descriptors to use as the buffers: a list of planes for each. */
  readonly dmabufs?: readonly (readonly number[])[];
  /** Whether dmabuf buffers have no memory, and are given descriptors each time they are queued. */
  readonly imports?: boolean;
  /** The option that `io` came from, for errors. Default: `--io`. */
  readonly ioOption?: string;
}

/**
 * Buffers that pass between us and a driver, by any I/O method and in either direction.
 * No call blocks: `poll` on the handle tells when to try again.
 */
export interface Queue {
  readonly io: IoMethod;
  readonly buffers: readonly Buffer[];
  /** How many of them the driver has. */
  readonly queued: number;
  /** Whether only closing the handle lets the device go. */
  readonly endsWithHandle: boolean;
  /** How fast the camera's own clock runs, where the queue reads it. */
  readonly driftPpm?: number | null;
  enqueue(buffer: Buffer): void;
  /** The next buffer that the driver is done with. Throws a `SystemError` on a fault. */
  dequeue(): Buffer | undefined;
  start(): void;
  /** Takes every buffer back. */
  stop(): void;
  /** Adds up to `count` buffers, where the driver allows it, and gives them. */
  grow(count: number): Buffer[];
  /** Gives up a buffer that we have, and tells whether the driver allowed it. */
  remove(buffer: Buffer): boolean;
  /** Frees the buffers, except those that frames still rest on: their last user frees them. */
  close(): void;
}

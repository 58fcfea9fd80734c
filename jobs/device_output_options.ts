import { parseChoice } from "../base/values.ts";
import type { IoMethod } from "../capture/contract.ts";
import {
  DEFAULT_BUFFERS,
  DEFAULT_TIMEOUT_US,
  parseBuffers,
  parseLimits,
  type StreamOptions,
} from "./options.ts";
import type { QueueSettings } from "../capture/queue/queue.ts";

/** How frames get from memory to a device. `"write"` and `"read"` name the same method. */
export type OutputIo = IoMethod | "write" | "auto";

export interface SinkSettings extends QueueSettings {
  /** The longest wait for the device. */
  readonly timeoutUs: number;
}

/** A display gives a buffer back only once it has the next. */
export const FEWEST_BUFFERS = 2;

/** The settings of a sink whose method `io` was given as the option `ioOption`. */
export function parseSinkSettings(
  ioOption: string,
  io: OutputIo | undefined,
  { buffers = 4, timeout }: Pick<StreamOptions, "timeout"> & { buffers?: number | string },
): SinkSettings {
  const methods = ["auto", "write", "read", "mmap", "userptr", "dmabuf"] as const;
  const method = parseChoice(ioOption, io ?? "auto", methods);
  return {
    io: method === "write" ? "read" : method,
    ioOption,
    buffers: Math.max(parseBuffers({ buffers }, DEFAULT_BUFFERS).buffers, FEWEST_BUFFERS),
    timeoutUs: parseLimits({ timeout }).timeoutUs ?? DEFAULT_TIMEOUT_US,
  };
}

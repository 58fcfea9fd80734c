import { parseChoice } from "../base/values.ts";
import type { IoMethod } from "../capture/contract.ts";
import type { StreamLimits } from "../capture/run/limits.ts";
import { DEFAULT_TIMEOUT_US } from "../capture/stream/active_stream.ts";
import { FEWEST_BUFFERS, type SenderSettings } from "../output/device/sender.ts";
import { parseBufferCount } from "./options.ts";

/** How frames get from memory to a device. `"write"` and `"read"` name the same method. */
export type OutputIo = IoMethod | "write" | "auto";

/** The settings of a sender whose method `io` was given as the option `ioOption`. */
export function parseSenderOptions(
  ioOption: string,
  io: OutputIo | undefined,
  { timeoutUs = DEFAULT_TIMEOUT_US }: Partial<StreamLimits>,
  buffers: number | string = 4,
): SenderSettings {
  const methods = ["auto", "write", "read", "mmap", "userptr", "dmabuf"] as const;
  const method = parseChoice(ioOption, io ?? "auto", methods);
  return {
    io: method === "write" ? "read" : method,
    ioOption,
    buffers: Math.max(parseBufferCount("--buffers", buffers), FEWEST_BUFFERS),
    timeoutUs,
  };
}

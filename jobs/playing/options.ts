import type { Duration } from "../../base/values.ts";
import type { OutputIo } from "../device_output_options.ts";

/** What `play` takes. */
export interface PlayOptions {
  /** `"raw"` or `"y4m"`. Default: Y4M if the name or the first bytes say so. */
  readonly as?: string;
  /** The format of raw frames, or the one to convert Y4M to. Default: the device's, or the file's. */
  readonly format?: string;
  /** The size of raw frames. Default: the device's. */
  readonly size?: string;
  /** Frames a second. Default: the Y4M file's rate, else the device's, else 30. */
  readonly fps?: number | string;
  /** The I/O method. `"auto"`, the default, takes mmap, else userptr, else write. */
  readonly io?: OutputIo;
  /** Buffers to ask the driver for. Default: 4. */
  readonly buffers?: number | string;
  /** End after this many frames. */
  readonly frames?: number | string;
  /** End this long after the first frame. */
  readonly duration?: Duration;
  /** The longest wait for the device to take a frame. Default: 5 s. */
  readonly timeout?: Duration;
  /** Ends the playing normally. */
  readonly signal?: AbortSignal;
  /** Prints each ioctl on stderr. */
  readonly verbose?: boolean;
}

import type { Duration } from "../base/values.ts";
import type { ControlSetting } from "../capture/device/control_parsing.ts";
import type { CaptureOptions } from "./capture.ts";
import type { OutputIo } from "./device_output_options.ts";

/** How pictures are written. */
export interface FileOptions {
  /** The file type, where the name has none. */
  readonly as?: string;
  /** JPEG quality, from 1 to 100. */
  readonly quality?: number | string;
  /** The part to keep: `"640x480+100+0"`, or `"640x480"` for the middle. */
  readonly crop?: string;
  /** The size after that: `"640x360"`, or `"640x"`, `"x360"` and `"720p"`, which keep the aspect. */
  readonly scale?: string;
  /** Then turns pictures clockwise by 90, 180 or 270 degrees; -90 is 270. */
  readonly rotate?: number | string;
  /** Mirrors pictures, after any turn: `"h"` or `"v"`. */
  readonly flip?: string;
  /** Lets `record` replace a file. `snap` always does. */
  readonly overwrite?: boolean;
  /** Deletes the oldest files beyond a number, an age or a size: `100`, `"7d"`, `"20GB"`. */
  readonly keep?: number | string;
  /** Deletes the oldest files while less than this is free on the disk: `"5GB"`. */
  readonly minFree?: number | string;
  /** More outputs: objects, or `FILE[,key=value…]`. They never hold up the main one. */
  readonly also?: readonly (string | ExtraOptions)[];
}

/** One more output. Of the main one's options it shares `rotate`, `flip` and `overwrite` alone. */
export interface ExtraOptions extends
  Pick<
    RecordOptions,
    "every" | "crop" | "scale" | "quality" | "codec" | "segment" | "keep" | "as"
  > {
  /** A still's name with no pattern is kept current. */
  readonly file: string;
}

/** What `record` takes. */
export interface RecordOptions extends CaptureOptions, FileOptions {
  /** `"auto"` compresses raw frames to MJPEG and copies compressed ones. */
  readonly codec?: "auto" | "copy" | "mjpeg";
  /** Checks JPEG frames that are copied, as all that are decoded are checked, and leaves out damaged ones. */
  readonly verify?: boolean;
  /** Keeps only the frame nearest to each multiple of this time. `frames` counts those kept. */
  readonly every?: Duration;
  /** Plays the frames at this rate, in place of their true times. With `every`, a time-lapse. */
  readonly playFps?: number | string;
  /** Starts a new file after this long. */
  readonly segment?: Duration;
  /** Records sound: `"auto"` is the camera's own microphone, `"virtual"` a tone, and the rest ALSA names. */
  readonly audio?: string;
  /** How much the sound lags at its source. It is moved earlier by that, or later if negative. */
  readonly audioDelay?: Duration;
  /** A memory-to-memory device that converts or encodes the frames, after the plugins. */
  readonly through?: string | number;
  /** What that device is to make. Default: one of its formats that the file can hold. */
  readonly throughFormat?: string;
  /** The I/O method of both its queues. Default: `"auto"`. */
  readonly throughIo?: OutputIo;
  /** That device's controls, by name, such as an encoder's `video_bitrate`. */
  readonly throughSet?: Readonly<Record<string, ControlSetting>>;
}

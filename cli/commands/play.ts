import { play } from "../../jobs/play.ts";
import type { PlayOptions } from "../../jobs/playing/options.ts";
import { runCapture } from "../capturing.ts";
import { command } from "../command.ts";
import { ENDS, OUTPUT_METHODS } from "../flags.ts";

export default command({
  brief: "Send raw or Y4M frames to an output device",
  examples: [
    "play clip.y4m -d /dev/video10",
    "play take.raw --format YUYV --size 720p --fps 30 --io dmabuf",
  ],
  arguments: [{ placeholder: "FILE", brief: "Y4M or raw frames, or - for stdin" }],
  flags: {
    ...ENDS,
    device: { placeholder: "DEVICE", brief: "The output (default: the first output node)" },
    as: {
      placeholder: "TYPE",
      brief: "raw or y4m (default: by name and first bytes)",
      choices: ["raw", "y4m"],
    },
    format: { placeholder: "FORMAT", brief: "Of raw frames, or to convert Y4M to" },
    size: { placeholder: "SIZE", brief: "Of raw frames (default: the device's)" },
    fps: { placeholder: "RATE", brief: "The pace (default: the file's, else the device's)" },
    io: {
      placeholder: "METHOD",
      brief: "auto (default), write, mmap, userptr or dmabuf",
      choices: OUTPUT_METHODS,
    },
    buffers: { placeholder: "N", brief: "Buffers to ask the driver for (default: 4)" },
    timeout: { placeholder: "TIME", brief: "Longest wait for the device (default: 5s)" },
  },
  run: (session, flags, file: string) =>
    runCapture(
      session,
      flags,
      { isOutput: true },
      (options) => play(flags.device, file, options as PlayOptions),
    ),
});

import { forward, type ForwardOptions } from "../../jobs/forward.ts";
import { runCapture } from "../capturing.ts";
import { command } from "../command.ts";
import { CAPTURE, ENDS, OUTPUT_METHODS } from "../flags.ts";

export default command({
  brief: "Pass a camera's buffers to an output device",
  examples: [
    "forward --to /dev/video1",
    "forward --to /dev/video10 --size 720p --plugin ./blur.ts",
  ],
  arguments: [],
  flags: {
    to: { placeholder: "DEVICE", brief: "The output device (required)" },
    toIo: {
      placeholder: "METHOD",
      brief: "Its method: auto (default), write, mmap, userptr or dmabuf",
      choices: OUTPUT_METHODS,
    },
    ...ENDS,
    ...CAPTURE,
    maxBuffers: {
      placeholder: "N",
      brief: "Grow to N buffers while the output is slow (default: 6)",
    },
  },
  run: (session, flags) =>
    runCapture(session, flags, {}, (options) => forward(flags.device, options as ForwardOptions)),
});

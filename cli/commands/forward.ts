import { forward, type ForwardOptions } from "../../jobs/forward.ts";
import { runCapture } from "../capturing.ts";
import { command } from "../command.ts";
import { FORWARD } from "../flags.ts";

export default command({
  brief: "Pass a camera's buffers to an output device",
  examples: [
    "forward --to /dev/video1",
    "forward --to /dev/video10 --size 720p --plugin ./blur.ts",
  ],
  arguments: [],
  flags: FORWARD,
  run: (session, flags) =>
    runCapture(session, flags, {}, (options) => forward(flags.device, options as ForwardOptions)),
});

import { watch } from "../../jobs/watch.ts";
import { runCapture } from "../capturing.ts";
import { command } from "../command.ts";
import { WATCH } from "../flags.ts";

export default command({
  brief: "Stream through plugins and the log, and write no video",
  examples: [
    "watch --duration 1m --log timing.jsonl",
    "watch --plugin preview",
    "watch -d virtual --plugin stats --frames 3 --log -",
  ],
  arguments: [],
  flags: WATCH,
  run: (session, flags) =>
    runCapture(session, flags, {}, (options) => watch(flags.device, options)),
});

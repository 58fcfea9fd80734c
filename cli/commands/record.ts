import { record } from "../../jobs/record.ts";
import type { RecordOptions } from "../../jobs/record_options.ts";
import { ALL_TYPES } from "../../output/file_types.ts";
import { runCapture } from "../capturing.ts";
import { command } from "../command.ts";
import { CAPTURE, ENDS, FILE } from "../flags.ts";

export default command({
  brief: "Record until Ctrl-C, --frames or --duration",
  examples: [
    "record take.mkv --duration 10s --log take.jsonl",
    "record --format MJPG --size 1080p --fps 30 --segment 10m --reconnect day-{time}.mkv",
    "record out.raw --io dmabuf --frames 30 --plugin ./mine.ts",
  ],
  arguments: [{
    placeholder: "FILE",
    optional: true,
    brief: ".mkv, .mp4, .webm, .y4m, .mjpeg, .h264, .raw, a still's type, or -",
  }],
  flags: {
    ...ENDS,
    codec: {
      placeholder: "CODEC",
      brief: "auto (default), copy or mjpeg",
      choices: ["auto", "copy", "mjpeg"],
    },
    segment: { placeholder: "TIME", brief: "Start a new file after this long" },
    through: { placeholder: "DEVICE", brief: "Pass frames through a converter or encoder" },
    throughFormat: { placeholder: "FORMAT", brief: "What that device is to make" },
    throughIo: {
      placeholder: "METHOD",
      brief: "Its method: auto (default), mmap, userptr or dmabuf",
      choices: ["auto", "mmap", "userptr", "dmabuf"],
    },
    ...FILE,
    as: { ...FILE.as, choices: ALL_TYPES },
    ...CAPTURE,
  },
  run: (session, flags, file?: string) =>
    runCapture(session, flags, { file }, (options) => {
      return record(flags.device, file, options as RecordOptions);
    }),
});

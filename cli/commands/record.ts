import { record, type RecordOptions } from "../../jobs/record.ts";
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
    codec: { placeholder: "CODEC", brief: "auto (default), copy or mjpeg" },
    segment: { placeholder: "TIME", brief: "Start a new file after this long" },
    through: { placeholder: "DEVICE", brief: "Pass frames through a converter or encoder" },
    throughFormat: { placeholder: "FORMAT", brief: "What that device is to make" },
    throughIo: {
      placeholder: "METHOD",
      brief: "Its method: auto (default), mmap, userptr or dmabuf",
    },
    ...FILE,
    ...CAPTURE,
  },
  run: (session, flags, file?: string) =>
    runCapture(session, flags, { file }, (options) => {
      return record(flags.device, file, options as RecordOptions);
    }),
});

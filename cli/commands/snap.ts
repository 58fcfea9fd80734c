import { snap } from "../../jobs/snap.ts";
import { STILL_TYPES } from "../../output/file_types.ts";
import { runCapture } from "../capturing.ts";
import { command } from "../command.ts";
import { SNAP } from "../flags.ts";

export default command({
  brief: "Take a picture, or a time-lapse",
  details: "Waits up to 2 s for exposure to settle, unless --skip is given.",
  examples: [
    "snap photo.jpg",
    "snap -d virtual --size 720p --rotate 180 photo.png",
    "snap --every 10s --count 360 lapse-%04d.jpg",
  ],
  arguments: [{
    placeholder: "FILE",
    optional: true,
    brief: ".jpg, .png, .ppm, .pgm, .raw or -; may hold %04d and {time}",
  }],
  flags: { ...SNAP, as: { ...SNAP.as, choices: STILL_TYPES } },
  run(session, flags, file?: string) {
    const shown = {
      output: { file, also: flags.also },
      isStills: true,
      frames: Number(flags.count ?? Infinity),
    };
    return runCapture(session, flags, shown, (options) => snap(flags.device, file, options));
  },
});

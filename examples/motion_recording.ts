// Records only while something moves, with the time on each frame, until Ctrl-C or DURATION.
//
//   v4cap run examples/motion_recording.ts DEVICE [DURATION]

import type * as V4cap from "v4cap";

const announce: V4cap.Plugin = {
  event({ event, utc }) {
    if (event.startsWith("motion-")) console.log(utc, event);
  },
};

export default async ({ open, record }: typeof V4cap, [device, duration]: string[]) => {
  await using camera = await open(device);
  await record(camera, "motion.mkv", {
    duration,
    log: "motion.jsonl",
    // `stamp` comes second, so that it draws only on the frames that are kept.
    plugins: ["motion,pre=1s,post=1s", "stamp", announce],
  });
};

// Takes a picture at intervals, with the time drawn on it, until Ctrl-C or COUNT pictures.
//
//   v4cap run examples/time_lapse.ts DEVICE [INTERVAL] [COUNT]
//   ffmpeg -framerate 25 -i lapse-%05d.jpg lapse.mp4

import type * as V4cap from "v4cap";

export default async ({ open, snap }: typeof V4cap, [device, every = "10s", count]: string[]) => {
  await using camera = await open(device);
  const { files } = await snap(camera, "lapse-%05d.jpg", { every, count, plugins: ["stamp"] });
  console.log(`Took ${files} pictures`);
};

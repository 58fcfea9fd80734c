// Takes one picture at each exposure time (in units of 100 µs), then restores the camera's own.
//
//   v4cap run examples/bracket.ts DEVICE [EXPOSURE…]

import type * as V4cap from "v4cap";

const MANUAL = 1;
/** A sensor takes a few frames to apply a new exposure. */
const SETTLING_FRAMES = 5;

export default async ({ open, snap }: typeof V4cap, [device, ...given]: string[]) => {
  await using camera = await open(device);
  const mode = await camera.get("auto_exposure");
  await camera.set({ auto_exposure: MANUAL });
  const time = await camera.get("exposure_time_absolute");
  try {
    for (const exposure of given.length > 0 ? given : ["40", "160", "640"]) {
      await camera.set({ exposure_time_absolute: exposure });
      const { file } = await snap(camera, `exposure-${exposure}.png`, { skip: SETTLING_FRAMES });
      if (file === null) break; // Ctrl-C
      console.log(file);
    }
  } finally {
    await camera.set({ exposure_time_absolute: Number(time) });
    await camera.set({ auto_exposure: Number(mode) });
  }
};

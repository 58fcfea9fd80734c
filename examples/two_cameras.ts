// Records two cameras at once, pairs their frames by exposure, and tells how far apart they are.
//
//   v4cap run examples/two_cameras.ts LEFT_DEVICE RIGHT_DEVICE [DURATION]

import type * as V4cap from "v4cap";

const ms = (micros: number): string => `${(micros / 1000).toFixed(1)} ms`;

export default async ({ open, record }: typeof V4cap, [one, other, duration = "10s"]: string[]) => {
  await using left = await open(one);
  await using right = await open(other);

  /** Resolves to when each frame was taken, on the clock that all cameras of a machine share. */
  async function take(camera: V4cap.Camera, name: string): Promise<number[]> {
    const instants: number[] = [];
    const plugins: V4cap.Plugin[] = [{ frame: ({ instantUs }) => void instants.push(instantUs) }];
    const { timing } = await record(camera, `${name}.mkv`, {
      duration,
      log: `${name}.jsonl`,
      plugins,
    });
    console.log(`${name}.mkv: ${instants.length} frames, ${timing.camera} timed by the camera`);
    return instants;
  }

  const [lefts, rights] = await Promise.all([take(left, "left"), take(right, "right")]);
  if (lefts.length === 0 || rights.length === 0) return;
  console.log(`right.mkv starts ${ms(rights[0]! - lefts[0]!)} after left.mkv`);

  // Each left frame from the time in which both ran, with the right frame that is nearest to it.
  let nearest = 0;
  const gaps = lefts.filter((us) => us >= rights[0]! && us <= rights.at(-1)!).map((us) => {
    while (rights[nearest + 1]! - us < us - rights[nearest]!) nearest++;
    return Math.abs(rights[nearest]! - us);
  }).sort((a, b) => a - b);
  if (gaps.length === 0) return console.log("The two recordings do not overlap");
  const [median, worst] = [gaps[gaps.length >> 1]!, gaps.at(-1)!];
  console.log(`${gaps.length} pairs are typically ${ms(median)} apart, and ${ms(worst)} at most`);
};

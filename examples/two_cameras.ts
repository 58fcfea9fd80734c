// Records two cameras at once, and tells how far to shift one file to line it up with the other.
//
//   v4cap run examples/two_cameras.ts LEFT_DEVICE RIGHT_DEVICE [DURATION]

import type * as V4cap from "v4cap";

export default async ({ open, record }: typeof V4cap, [one, other, duration = "10s"]: string[]) => {
  await using left = await open(one);
  await using right = await open(other);

  /** Resolves to the time of the first frame, on a clock that all cameras share. */
  async function take(camera: V4cap.Camera, name: string): Promise<number> {
    let startUs: number | undefined;
    const noteStart: V4cap.Plugin = {
      frame({ timing, clock, timestampUs, dequeuedUs }) {
        startUs ??= timing === "driver" && clock === "monotonic" ? timestampUs! : dequeuedUs;
      },
    };
    await record(camera, `${name}.mkv`, { duration, log: `${name}.jsonl`, plugins: [noteStart] });
    return startUs ?? NaN;
  }

  const [leftUs, rightUs] = await Promise.all([take(left, "left"), take(right, "right")]);
  console.log(`right.mkv starts ${((rightUs - leftUs) / 1000).toFixed(1)} ms after left.mkv`);
};

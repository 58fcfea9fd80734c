// How .mp4 and .webm are coded, and what is left of them after a kill.

import assert from "node:assert/strict";
import { run, startV4cap, testInFolder, until } from "../../support/cli.ts";
import { probe, rawSamples } from "../../support/media.ts";
import { feed } from "../feed.ts";

const MODE = { format: "YUYV", width: 64, height: 48 };
const [PICTURE] = await rawSamples("yuyv422", { size: "64x48" });

const picturesAt = (times) =>
  times.map((time) => ({ data: PICTURE, timeUs: Math.round(time * 1e6) }));
const steps = (count, fps, start = 0) => Array.from({ length: count }, (_, n) => start + n / fps);
const ascending = (times) => times.toSorted((a, b) => a - b);

function assertTimes(actual, expected) {
  assert.equal(actual.length, expected.length);
  assert.ok(
    ascending(actual).every((time, n) => Math.abs(time - expected[n]) < 0.001),
    `${actual}`,
  );
}

for (const [type, fps] of [["mp4", 30], ["mp4", 5], ["webm", 30]]) {
  testInFolder(`.${type} at ${fps} fps has a keyframe every ten seconds`, async (folder) => {
    const expected = steps(11 * fps, fps);
    await feed(`${folder}/a.${type}`, { ...MODE, fps }, picturesAt(expected));
    const { times, keyframes, has_b_frames } = await probe(`${folder}/a.${type}`);
    assertTimes(times, expected);
    assert.deepEqual(times.filter((_, n) => keyframes[n]), [0, 10]);
    assert.equal(has_b_frames > 0, type === "mp4");
  });
}

testInFolder(".mp4 goes on with a keyframe after a pause, and keeps its length", async (folder) => {
  const expected = [...steps(22, 30), ...steps(22, 30, 3600)];
  await feed(`${folder}/a.mp4`, MODE, picturesAt(expected));
  const { times, keyframes, duration } = await probe(`${folder}/a.mp4`);
  assertTimes(times, expected);
  assert.deepEqual(times.filter((_, n) => keyframes[n]), [0, 3600]);
  assert.ok(Math.abs(duration - expected.at(-1)) < 0.1, `${duration}`);
});

testInFolder(".mp4 on a pipe has no B-frames, and a keyframe every 60", async (folder) => {
  await run(["mkfifo", `${folder}/pipe.mp4`]);
  const copied = run(["cp", `${folder}/pipe.mp4`, `${folder}/a.mp4`]);
  await feed(`${folder}/pipe.mp4`, MODE, picturesAt(steps(70, 30)));
  await copied;
  const { times, keyframes, has_b_frames } = await probe(`${folder}/a.mp4`);
  assert.deepEqual([times.filter((_, n) => keyframes[n]), has_b_frames], [[0, 2], 0]);
});

/** A plugin that passes `count` frames on and then none, so that what a file lacks is held back. */
const gate = (count) =>
  `export default () => ({ frame({ index }) {
    if (index === ${count + 6}) Deno.writeTextFileSync("fed", "");
    return index < ${count} ? undefined : "skip";
  } });`;

const SECONDS = 3;
const KILLS = [
  ["a.mp4", 30],
  ["a.mp4 --audio virtual", 30],
  ["a.mp4 --every 200ms", 5],
  ["a.mp4 --every 200ms --play-fps 30", 5],
  ["a.webm --every 200ms --play-fps 30", 5],
];

for (const [line, fps] of KILLS) {
  testInFolder(`${line} lacks under two seconds, and nothing after a kill`, async (folder) => {
    Deno.writeTextFileSync(`${folder}/gate.js`, gate(SECONDS * fps));
    const flags = "-d virtual --size 160x120 --fps 30 --plugin ./gate.js";
    const { child, done } = startV4cap(`record ${line} ${flags}`.split(" "), { cwd: folder });
    const holds = (seconds) => async () => {
      const count = "-v error -select_streams v -count_frames -show_entries stream=nb_read_frames";
      const file = `${folder}/${line.split(" ")[0]}`;
      const { stdout } = await run(["ffprobe", ...count.split(" "), "-of", "csv=p=0", file]);
      return parseInt(stdout) >= seconds * fps;
    };
    try {
      await until(() => Deno.statSync(`${folder}/fed`));
      // This much would be left if ffmpeg died now.
      await until(holds(SECONDS - 1.5), 10_000);
    } finally {
      child.kill("SIGKILL");
      await done;
    }
    await until(holds(SECONDS), 10_000);
  });
}

// Rate, shape, extra outputs and retention, from the options to the files.

import assert from "node:assert/strict";
import { record, snap } from "../../mod.ts";
import { Cadence } from "../../output/cadence.ts";
import { run, testInFolder } from "../support/cli.ts";
import { recorder } from "../support/faulty_camera.ts";
import { cli } from "../support/in_process.ts";
import { assertAlike, decode, filesIn, identify, probe } from "../support/media.ts";

const SMALL = { size: "320x240", format: "MJPG", fps: 30 };
const FLAGS = "-d virtual --size 320x240 --format MJPG";

async function recorded(file, options) {
  const seen = recorder();
  await record("virtual", file, {
    ...SMALL,
    ...options,
    plugins: [...options.plugins ?? [], seen.plugin],
  });
  return seen;
}

Deno.test("the frame nearest to each due time is kept, whatever the two rates", () => {
  for (
    const [stepUs, everyUs] of [[33_333, 200_000], [33_367, 140_000], [1e6, 2.713e6], [
      33_333,
      10_000,
    ]]
  ) {
    const cadence = new Cadence(everyUs);
    const times = Array.from({ length: 300 }, (_, n) => n * stepUs);
    const kept = times.filter((us) => cadence.isDue(us) && (cadence.noteTaken(us), true));
    const nearest = times.map((_, n) => Math.round(n * everyUs / stepUs) * stepUs);
    assert.deepEqual(kept.slice(0, 40), [...new Set(nearest)].slice(0, 40));
  }
});

testInFolder(
  "--every keeps true times and loses nothing, and --play-fps makes a time-lapse",
  async (folder) => {
    const { summary } = await recorded(`${folder}/a.mkv`, { every: "200ms", frames: 4 });
    assert.deepEqual([summary.frames, summary.dropped, summary.cause, summary.ended], [
      4,
      0,
      null,
      "frames",
    ]);
    const { times, avg_frame_rate } = await probe(`${folder}/a.mkv`);
    assert.deepEqual([times.map((time) => time.toFixed(2)), avg_frame_rate], [[
      "0.00",
      "0.20",
      "0.40",
      "0.60",
    ], "5/1"]);
    for (const type of ["mkv", "mp4", "y4m"]) {
      await recorded(`${folder}/b.${type}`, { every: "100ms", frames: 4, playFps: 25 });
      assert.deepEqual((await probe(`${folder}/b.${type}`)).times, [0, 0.04, 0.08, 0.12], type);
    }
  },
);

testInFolder("each extra output has its own rate, shape and files", async (folder) => {
  const also = [
    `${folder}/latest.png,every=200ms,scale=80x`,
    { file: `${folder}/part-%d.mkv`, crop: "64x48+10+20", segment: "300ms" },
  ];
  const { summary, named } = await recorded(`${folder}/a.mkv`, {
    every: "300ms",
    frames: 3,
    rotate: 90,
    also,
  });
  assert.deepEqual([summary.file, summary.files, (await probe(`${folder}/a.mkv`)).times.length], [
    `${folder}/a.mkv`,
    1,
    3,
  ]);
  assert.deepEqual(
    summary.also.map(({ frames, dropped, files }) => [frames + dropped, files > 1]),
    [[4, true], [19, true]],
  );
  assert.equal(await identify(`${folder}/latest.png`, "%wx%h"), "60x80");
  assert.equal(named("file").filter(({ also }) => also === undefined).length, 1);
  const filter = "select=eq(n\\,0),format=rgb24,crop=48:64:172:10";
  assertAlike(
    await decode(`${folder}/part-0.mkv`, { filter: "select=eq(n\\,0)" }),
    await decode(`${folder}/a.mkv`, { filter }),
    9,
  );
});

testInFolder("the last line tells how many frames the main file has", async (folder) => {
  const { stderr } = await cli(
    `record ${folder}/a.mkv ${FLAGS} --every 200ms --frames 3 --also ${folder}/b.mkv`,
  );
  assert.match(stderr, /a\.mkv .*, 3 written/);
});

testInFolder("snap --keep passes over a stranger's file", async (folder) => {
  const strangers = `${folder}/${new Date().getFullYear()}.jpg`;
  Deno.writeTextFileSync(strangers, "mine");
  const { file } = await snap("virtual", `${folder}/%Y.jpg`, { ...SMALL, skip: 0, keep: "7d" });
  assert.deepEqual([Deno.readTextFileSync(strangers), file.slice(-6)], ["mine", "-1.jpg"]);
});

testInFolder("with --every, the sound ends when the run does", async (folder) => {
  const options = { every: "1m", duration: "500ms", audio: "virtual" };
  const { summary } = await recorded(`${folder}/a.mkv`, options);
  assert.deepEqual([summary.sound.gaps, summary.bytes < 1e6], [0, true]);
});

testInFolder("a still can have a thumbnail", async (folder) => {
  await snap("virtual", `${folder}/a.jpg`, {
    ...SMALL,
    skip: 0,
    also: [`${folder}/b.jpg,scale=x60`],
  });
  assert.equal(await identify(`${folder}/?.jpg`, "%wx%h "), "320x240 80x60 ");
});

testInFolder("an extra output that stalls or fails costs the main one nothing", async (folder) => {
  await run(["mkfifo", `${folder}/stalled`]);
  const also = [`${folder}/stalled,as=raw`, "/dev/full,as=mjpeg"];
  const mode = { size: "1280x720", format: "YUYV" };
  const { summary, named } = await recorded(`${folder}/a.raw`, { ...mode, frames: 20, also });
  assert.deepEqual([summary.frames, summary.dropped, Deno.statSync(`${folder}/a.raw`).size], [
    20,
    0,
    20 * 1280 * 720 * 2,
  ]);
  for (const [at, { name, dropped, error }] of summary.also.entries()) {
    assert.match(error, [/nobody reads/, /full/][at]);
    const told = named("also-dropped").filter(({ also }) => also === name);
    assert.ok(dropped > 0 && told.reduce((sum, { frames }) => sum + frames, 0) === dropped);
  }
  assert.equal(named("also-failed").length, 2);
});

testInFolder(
  "--keep deletes the oldest across runs, after exec, and no stranger's file",
  async (folder) => {
    Deno.mkdirSync(`${folder}/copies`);
    Deno.writeTextFileSync(`${folder}/1.jpg`, "a stranger's");
    const plugins = [`exec,command=sh -c 'sleep 0.1; cp $0 ${folder}/copies'`];
    const first = await recorded(`${folder}/%d.jpg`, {
      every: "100ms",
      frames: 4,
      keep: 2,
      plugins,
    });
    assert.deepEqual(first.named("deleted").map(({ path }) => path), [
      `${folder}/2.jpg`,
      `${folder}/3.jpg`,
    ]);
    assert.equal(filesIn(`${folder}/copies`).length, 4);
    await recorded(`${folder}/%d.jpg`, { frames: 1, keep: 2 });
    assert.deepEqual(filesIn(folder).filter((name) => name.endsWith("jpg")), [
      "1.jpg",
      "5.jpg",
      "6.jpg",
    ]);
  },
);

testInFolder(
  "too little space after all deleting is exit 5, with a file that plays",
  async (folder) => {
    const { code, stderr } = await cli(
      `record ${folder}/%F/%H%M%S.mkv ${FLAGS} --segment 1m --min-free 900TB --json`,
    );
    assert.match(`${code} ${stderr}`, /^5 .*--min-free/s);
    const [day] = filesIn(folder).filter((name) => !name.startsWith("."));
    assert.ok((await decode(`${folder}/${day}/${filesIn(`${folder}/${day}`)[0]}`)).length > 0);
  },
);

testInFolder("options that cannot work are exit 2, and nothing is written", async (folder) => {
  const refusals = {
    "a.mkv --crop 400x100": /320x240/,
    "a.mkv --also @b.jpg,crop=100x100+300+0": /320x240/,
    "a.mkv --also @b.jpg,rotate=90": /--also/,
    "a.mkv --every 10m --audio virtual": /beyond 60 s/,
    "a.mkv --also @b.jpg,every=soon": /--every.*--also/,
    "a.mkv --also @a.mkv": /two outputs/,
    "a.mkv --keep 3": /pattern/,
    "a.mjpeg --play-fps 10": /no times/,
    "a.mkv --play-fps 10 --audio virtual": /--audio/,
  };
  for (const [line, message] of Object.entries(refusals)) {
    const { code, stderr } = await cli(
      `record @${line} ${FLAGS} --frames 1`.replaceAll("@", `${folder}/`),
    );
    assert.ok(code === 2 && message.test(stderr), `${line}: ${stderr}`);
  }
  assert.deepEqual(filesIn(folder), []);
});

// Faults of time and of devices, through the whole program on fakecam.

import assert from "node:assert/strict";
import { readLog, startV4cap, testInFolder, until, v4cap } from "../support/cli.ts";
import { filesIn, identify, jpegSamples, probe, webcam } from "../support/media.ts";

const [JPEG] = await jpegSamples();

/** Records from a webcam at 50 fps. Its 32 buffers carry it over the pauses of a busy machine. */
async function recorded(folder, settings, flags = "--frames 20") {
  const fakecam = webcam(folder, "MJPG", [JPEG], { FPS: 50, ...settings });
  const args = `record a.mkv --overwrite --log a.jsonl --buffers 32 ${flags}`.split(" ");
  const result = await v4cap(args, { cwd: folder, fakecam });
  const log = filesIn(folder).includes("a.jsonl") ? readLog(`${folder}/a.jsonl`) : {};
  return { ...result, ...log };
}

const indexesOf = (frames, test) => frames.filter(test).map(({ index }) => index);

testInFolder(
  "lost frames are counted, and the recording lasts as long as the event did",
  async (folder) => {
    const { frames, summary, stderr } = await recorded(folder, {
      FAULTS: "5-9:lost=1 20-20:lost=1",
    }, "--duration 1s");
    assert.deepEqual(
      frames.filter(({ dropped }) => dropped).map(({ sequence, dropped }) => [sequence, dropped]),
      [[10, 5], [21, 1]],
    );
    assert.deepEqual([
      summary.frames,
      summary.dropped,
      summary.duration_us,
      summary.fps,
      summary.ended,
    ], [44, 6, 1e6, 44, "duration"]);
    assert.match(stderr, /44 frames in 1.0 s, 44 fps, 6 lost. Likely cause: the camera/);
    assert.ok(Math.abs((await probe(`${folder}/a.mkv`)).duration - 1) < 0.03);
  },
);

testInFolder(
  "a camera at half its nominal rate has lost nothing, and the summary says why",
  async (folder) => {
    const rules = Array.from(
      { length: 14 },
      (_, n) => `${2 * n}-${2 * n}:sequence=${n} ${2 * n + 1}-${2 * n + 1}:lost=1`,
    );
    const { summary, stderr } = await recorded(folder, { FAULTS: rules.join(" ") }, "--frames 10");
    assert.deepEqual([summary.dropped, summary.fps, summary.cause, summary.duration_us], [
      0,
      25,
      "camera",
      400_000,
    ]);
    assert.match(stderr, /slower than its nominal 50 fps/);
  },
);

for (
  const [fault, usec] of [["zero", 0], ["a frozen value", 1234567], [
    "a date after 2038",
    4102444800000123,
  ]]
) {
  testInFolder(
    `stamps of ${fault} are logged raw, timed by arrival, and warned of once`,
    async (folder) => {
      const { frames, stderr, summary } = await recorded(
        folder,
        { FAULTS: `5-9:usec=${usec}` },
        "--frames 60",
      );
      assert.deepEqual(indexesOf(frames, (frame) => frame.timestamp_us === usec), [5, 6, 7, 8, 9]);
      assert.deepEqual(indexesOf(frames, ({ timing }) => timing === "dequeue").slice(0, 5), [
        5,
        6,
        7,
        8,
        9,
      ]);
      assert.deepEqual([frames.at(-1).timing, frames.at(-1).time_us, summary.dropped], [
        "driver",
        59 * 20_000,
        0,
      ]);
      assert.ok(
        frames.slice(1).every(({ time_us, utc }, n) =>
          time_us > frames[n].time_us && utc > frames[n].utc
        ),
      );
      assert.equal(stderr.match(/warning/g).length, 1);
    },
  );
}

testInFolder("clock and source are decoded as fields, frame by frame", async (folder) => {
  const FAULTS = "1-1:flags=0 2-2:flags=0x4000 3-3:flags=0x2008 4-4:flags=0x10000";
  const { frames } = await recorded(folder, { FAULTS }, "--frames 5");
  assert.deepEqual(
    frames.map(({ clock, source, timing, flags }) => [clock, source, timing, ...flags].join(" ")),
    [
      "monotonic start-of-exposure driver",
      "unknown end-of-frame driver",
      "copy end-of-frame driver",
      "monotonic end-of-frame driver keyframe",
      "unknown start-of-exposure driver",
    ],
  );
});

testInFolder("a sequence that stays at 0 leaves the losses to the stamps", async (folder) => {
  const { frames } = await recorded(folder, { FAULTS: "0-999:sequence=0 8-10:lost=1" });
  assert.deepEqual(frames.map(({ dropped }) => dropped), Array(20).fill(0).with(8, 3));
});

testInFolder("one DQBUF that fails with EIO costs one frame", async (folder) => {
  const { code, summary } = await recorded(folder, { FAULTS: "4-4:errno=5" });
  assert.deepEqual([code, summary.frames, summary.dropped], [0, 20, 1]);
});

testInFolder("an unplugged camera gives exit 4 and a file that plays", async (folder) => {
  const { code, stderr, summary, events } = await recorded(folder, { FAULTS: "7-999:errno=19" });
  assert.deepEqual([code, summary.frames, summary.ended, events[0].event], [
    4,
    7,
    "disconnected",
    "disconnected",
  ]);
  assert.match(stderr, /disconnected.*--reconnect/);
  assert.equal((await probe(`${folder}/a.mkv`)).times.length, 7);
});

testInFolder("--reconnect goes on after each unplugging", async (folder) => {
  const { code, events } = await recorded(
    folder,
    { FAULTS: "7-999:errno=19" },
    "--frames 20 --reconnect",
  );
  assert.deepEqual([code, events.filter(({ event }) => event === "reconnected").length], [0, 2]);
  assert.equal((await probe(`${folder}/a.mkv`)).times.length, 20);
});

testInFolder(
  "a stall is met by one restart, then exit 4, or 3 if no frame ever came",
  async (folder) => {
    const never = await recorded(folder, { FAULTS: "0-9999:lost=1" }, "--timeout 300ms");
    assert.deepEqual([never.code, filesIn(folder).includes("a.mkv")], [3, false]);
    const { code, summary, stderr } = await recorded(
      folder,
      { FAULTS: "5-9999:lost=1" },
      "--timeout 500ms",
    );
    assert.deepEqual([code, summary.ended, summary.frames], [4, "stalled", 10]);
    assert.match(stderr, /no frame for 0.5 s/);
    assert.equal((await probe(`${folder}/a.mkv`)).times.length, 10);
  },
);

testInFolder(
  "--duration ends a run whose camera has gone quiet, with a warning",
  async (folder) => {
    const { code, summary, stderr } = await recorded(
      folder,
      { FAULTS: "5-9999:lost=1" },
      "--duration 1.5s --timeout 1h",
    );
    assert.deepEqual([code, summary.ended], [0, "duration"]);
    assert.match(stderr, /sent nothing for the last/);
  },
);

testInFolder("ENOSPC is USB bandwidth, and EPIPE the pipeline", async (folder) => {
  for (
    const [errno, message] of [[28, /USB.*bandwidth.*MJPG.*another port/], [
      32,
      /pipeline.*media-ctl/,
    ]]
  ) {
    const { code, stderr } = await recorded(folder, { STREAMON_ERRNO: errno });
    assert.match(stderr, message);
    assert.deepEqual([code, stderr.split("\n").length, filesIn(folder)], [3, 2, []]);
  }
});

testInFolder("a camera that grants two buffers records", async (folder) => {
  const { streams } = await recorded(folder, { BUFFERS: 2 });
  assert.deepEqual([streams[0].buffers, (await probe(`${folder}/a.mkv`)).times.length], [2, 20]);
});

testInFolder(
  "a camera that always has a frame still yields to --duration and to signals",
  async (folder) => {
    const fakecam = webcam(folder, "MJPG", [JPEG]);
    const timed = await v4cap(["watch", "--duration", "200ms", "--json"], { fakecam });
    assert.deepEqual([JSON.parse(timed.stdout).ended, /warning/.test(timed.stderr)], [
      "duration",
      false,
    ]);
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
      const { child, done } = startV4cap(["watch", "--log", `${folder}/${signal}.jsonl`], {
        fakecam,
      });
      await until(() => Deno.statSync(`${folder}/${signal}.jsonl`).size > 0);
      child.kill(signal);
      assert.deepEqual([(await done).code, readLog(`${folder}/${signal}.jsonl`).summary.ended], [
        0,
        "signal",
      ]);
    }
  },
);

testInFolder("a second Ctrl-C ends a plugin that never returns", async (folder) => {
  for (const hang of ["for (;;);", "return new Promise(() => setInterval(() => {}, 99));"]) {
    Deno.writeTextFileSync(
      `${folder}/stuck.js`,
      `export default { frame() { Deno.writeTextFileSync("in", ""); ${hang} } };`,
    );
    const { child, done } = startV4cap(["watch", "-d", "virtual", "--plugin", "./stuck.js"], {
      cwd: folder,
      timeout: 60_000,
    });
    await until(() => (Deno.removeSync(`${folder}/in`), true));
    let presses = 0;
    const pressing = setInterval(() => (presses++, child.kill("SIGINT")), 1000);
    await done;
    clearInterval(pressing);
    assert.ok(presses >= 2 && presses < 20, `${presses} presses`);
  }
});

testInFolder(
  "frames lost behind a stalled stage at the very end are still counted",
  async (folder) => {
    Deno.writeTextFileSync(
      `${folder}/nap.js`,
      "export default { frame: ({ index }) => index === 2 ? new Promise((done) => setTimeout(done, 3000)) : undefined };",
    );
    const { summary } = await recorded(folder, { BUFFERS: 4 }, "--duration 2s --plugin ./nap.js");
    assert.deepEqual([summary.cause, summary.plugin, summary.dropped > 90], [
      "plugin",
      "nap.js",
      true,
    ]);
  },
);

/** A grey frame whose lower half may be missing. */
const grey = (level, isTorn = false) =>
  new Uint8Array(160 * 120).map((_, i) =>
    isTorn && i > 9600 ? 0 : level + i % 7 - 3 * Math.sign(level)
  );
const repeated = (count, frame) => Array(count).fill(frame);

async function snapped(folder, frames, ...flags) {
  const fakecam = webcam(folder, "GREY", frames, { FPS: 50, STRIDE: 160 });
  const { code } = await v4cap(["snap", "a.png", "--log", "a.jsonl", "--buffers", 32, ...flags], {
    cwd: folder,
    fakecam,
  });
  assert.equal(code, 0);
  const level = Math.round(await identify(`${folder}/a.png`, "%[fx:mean*255]"));
  return { level, sequence: readLog(`${folder}/a.jsonl`).frames[0].sequence };
}

for (
  const [fault, first] of Object.entries({
    black: repeated(25, grey(0)),
    dim: repeated(25, grey(50)),
    overexposed: repeated(25, grey(250)),
    "a little dim": repeated(20, grey(95)),
    "a little bright": repeated(20, grey(165)),
    torn: repeated(12, grey(230, true)),
    "torn near the end": repeated(20, grey(140).fill(0, 160 * 108)),
    "torn and filled with grey": repeated(20, grey(110).fill(128, 160 * 60)),
    "slowly brightening": Array.from({ length: 40 }, (_, n) => grey(40 + 2 * n)),
    "brightening in steps": [95, 105, 112].flatMap((level) => repeated(6, grey(level))),
  })
) {
  testInFolder(`snap waits out first frames that are ${fault}`, async (folder) => {
    const { level, sequence } = await snapped(folder, [...first, ...repeated(80, grey(120))]);
    assert.equal(level, 120);
    assert.ok(sequence < first.length + 12, `took frame ${sequence}`);
  });
}

testInFolder(
  "a dark room ends the wait at 2 s, and --skip takes exactly the frame asked for",
  async (folder) => {
    assert.deepEqual(await snapped(folder, [grey(4)]), { level: 4, sequence: 100 });
    assert.deepEqual(
      await snapped(folder, [10, 20, 30, 40].map((level) => grey(level)), "--skip", 2),
      { level: 30, sequence: 2 },
    );
  },
);

testInFolder(
  "each picture of a time-lapse is taken at its time, and the schedule does not drift",
  async (folder) => {
    const fakecam = webcam(folder, "MJPG", [JPEG], { FPS: 50 });
    const args = "snap %02d.jpg --every 135ms --count 12 --skip 0 --buffers 32 --log a.jsonl".split(
      " ",
    );
    assert.equal((await v4cap(args, { cwd: folder, fakecam })).code, 0);
    const { frames } = readLog(`${folder}/a.jsonl`);
    assert.deepEqual([frames.length, filesIn(folder).length], [12, 13]);
    for (const { index, time_us } of frames) {
      assert.ok(
        Math.abs(time_us - index * 135_000) <= 10_000,
        `${index}: ${time_us}`,
      );
    }
  },
);

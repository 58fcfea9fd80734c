// vivid's injected errors, and signals that go away or change.

import assert from "node:assert/strict";
import { record, watch } from "../../../mod.ts";
import { readLog, run, testInFolder, until } from "../../support/cli.ts";
import { failureOf, recorder } from "../../support/faulty_camera.ts";
import { atFrame, cli, probe, resources, SINGLE, v4l2ctl } from "../../support/kernel.ts";

const SMALL = { input: 0, format: "GREY", size: "320x180", fps: 30 };
const control = (setting) => v4l2ctl(SINGLE, "-c", setting);
const eventsOf = ({ events }) =>
  events.map(({ event }) => event).filter((name) => name !== "buffers");

async function declaredRate(path) {
  const [track] = JSON.parse((await run(["mkvmerge", "-J", path])).stdout).tracks;
  return 1e9 / track.properties.default_duration;
}

for (const call of ["reqbufs", "qbuf", "streamon"]) {
  testInFolder(
    `a failing ${call.toUpperCase()} gives exit 3 and no file, and the next run works`,
    async (folder) => {
      await watch(SINGLE, { ...SMALL, frames: 1 });
      const before = resources();
      await control(`inject_vidioc_${call}_error=1`);
      const command = `record ${folder}/a.raw -d ${SINGLE} --frames 2 --log ${folder}/a.jsonl`;
      const { code, stderr } = await cli(command);
      assert.match(
        stderr,
        /^v4cap: Cannot use \/dev\/video0: VIDIOC_\w+ failed with EINVAL\. Try .*\n$/,
      );
      assert.deepEqual([code, [...Deno.readDirSync(folder)], resources()], [3, [], before]);
      assert.equal((await cli(command)).code, 0);
    },
  );
}

testInFolder("a frame flagged ERROR is withheld, and a failed QBUF passes", async (folder) => {
  const seen = recorder();
  const inject = atFrame(
    1,
    () => control("inject_v4l2_buf_flag_error=1,inject_vidioc_qbuf_error=1"),
  );
  const summary = await record(SINGLE, `${folder}/a.raw`, {
    ...SMALL,
    frames: 45,
    plugins: [inject, seen.plugin],
  });
  assert.deepEqual([summary.frames, summary.damaged, eventsOf(seen)], [45, 1, ["file"]]);
  assert.deepEqual(
    seen.frames.filter(({ status }) => status !== "ok").map(({ status }) => status),
    ["error"],
  );
  assert.equal(Deno.statSync(`${folder}/a.raw`).size, 45 * 320 * 180);
});

for (const io of ["mmap", "read"]) {
  Deno.test(`${io}: a fatal streaming error is met by a restart`, async () => {
    const seen = recorder();
    const inject = atFrame(1, () => control("inject_fatal_streaming_error=1"));
    const { frames } = await watch(SINGLE, {
      ...SMALL,
      io,
      frames: 45,
      plugins: [inject, seen.plugin],
    });
    assert.deepEqual([frames, eventsOf(seen)], [45, ["stalled", "restarted"]]);
  });
}

Deno.test("a camera that drops every buffer is restarted once, and then exits 3", async () => {
  await control("percentage_of_dropped_buffers=100");
  const { code, stderr } = await cli(`watch -d ${SINGLE} --timeout 300ms -v`);
  await control("percentage_of_dropped_buffers=0");
  assert.deepEqual([code, stderr.match(/VIDIOC_STREAMON/g).length], [3, 2]);
  assert.match(stderr, /sent no frame for 0.3 s/);
});

Deno.test("an input with no signal says so", async () => {
  for (const [input, name] of [[3, "dv_timings_signal_mode"], [1, "standard_signal_mode"]]) {
    await v4l2ctl(SINGLE, "-i", input);
    for (const value of [1, 2]) {
      await control(`${name}=${value}`);
      const { code, stderr } = await cli(`watch -d ${SINGLE} --frames 1`);
      assert.match(stderr, /no signal/);
      assert.equal(code, 3);
    }
    await control(`${name}=0`);
  }
});

Deno.test("timings and a TV standard are detected and set", async () => {
  await v4l2ctl(SINGLE, "-i", 1, "-s", "ntsc");
  await control("standard_signal_mode=4,standard=4");
  assert.equal((await cli(`watch -d ${SINGLE} --frames 1`)).code, 0);
  assert.match(await v4l2ctl(SINGLE, "-S", "-V"), /PAL[^]*\/576/);
  await control("standard_signal_mode=0");
  await v4l2ctl(SINGLE, "-i", 3);
  await control("dv_timings_signal_mode=4,dv_timings=3");
  assert.match((await cli(`watch -d ${SINGLE}`)).stderr, /720x576i25 is out of its range/);
  await control("dv_timings=0");
  assert.equal((await cli(`watch -d ${SINGLE} --frames 1 --format GREY`)).code, 0);
  assert.match(await v4l2ctl(SINGLE, "--get-dv-timings"), /Active width: 640\s+Active height: 480/);
  assert.equal((await cli(`info -d ${SINGLE} --json`)).json.timings, "640x480p59.94");
});

testInFolder("a source that changes its size starts a new file", async (folder) => {
  const seen = recorder();
  const change = atFrame(2, async () => {
    await control("dv_timings=4");
    await control("dv_timings_signal_mode=0");
    await control("dv_timings_signal_mode=4");
  });
  let after = 0;
  const end = { frame: ({ width }) => width !== 640 && ++after > 3 ? "stop" : undefined };
  await record(SINGLE, `${folder}/a.mkv`, {
    input: 3,
    plugins: [change, end, seen.plugin],
    duration: "60s",
  });
  const files = await Promise.all(seen.named("file").map(({ path }) => probe(path)));
  const { width, height } = seen.named("mode-changed").at(-1).stream;
  assert.deepEqual(files.map((file) => [file.width, file.height]), [[640, 480], [width, height]]);
  assert.deepEqual(
    files.map(({ frames }) => frames),
    seen.named("file").map(({ frames }) => frames),
  );
  const rates = await Promise.all(seen.named("file").map(({ path }) => declaredRate(path)));
  const modes = [seen.stream, seen.named("mode-changed").at(-1).stream];
  assert.ok(Math.abs(modes[0].fps - modes[1].fps) > 5);
  assert.deepEqual(rates.map(Math.round), modes.map(({ fps }) => Math.round(fps)));
  assert.match(await v4l2ctl(SINGLE, "--get-dv-timings"), new RegExp(`Active width: ${width}`));
  await control("dv_timings=0");
});

testInFolder("with no plugin, a fatal error and a new size are followed too", async (folder) => {
  const controller = new AbortController();
  const log = `${folder}/a.jsonl`;
  const logs = (pattern) => until(() => pattern.test(Deno.readTextFileSync(log)));
  const command = `watch -d ${SINGLE} --input 3 --format GREY --log ${log}`;
  const watching = cli(command, { signal: controller.signal });
  try {
    await logs(/"index":3,/);
    await control("inject_fatal_streaming_error=1");
    await logs(/"restarted"[^]*"frame"/);
    await control("dv_timings=4");
    await control("dv_timings_signal_mode=0");
    await control("dv_timings_signal_mode=4");
    await logs(/"mode-changed"[^]*"frame"/);
  } finally {
    controller.abort();
  }
  assert.equal((await watching).code, 0);
  const { streams } = readLog(log);
  assert.notEqual(streams.at(-1).width, streams[0].width);
  const timings = await v4l2ctl(SINGLE, "--get-dv-timings");
  assert.match(timings, new RegExp(`Active width: ${streams.at(-1).width}`));
  await control("dv_timings=0");
});

testInFolder(
  "a lost HDMI signal ends the run with exit 4, unless it comes back",
  async (folder) => {
    const lose = () => atFrame(2, () => control("dv_timings_signal_mode=1"));
    const error = await failureOf(() =>
      record(SINGLE, `${folder}/a.mkv`, { timeout: "1s", plugins: [lose()] })
    );
    assert.deepEqual([error.code, error.exitCode], ["no-signal", 4]);
    assert.equal((await probe(`${folder}/a.mkv`)).frames, error.summary.frames);

    await control("dv_timings_signal_mode=4");
    const seen = recorder();
    const restore = {
      event: ({ event }) => event === "signal-lost" && control("dv_timings_signal_mode=4"),
    };
    const end = { frame: () => seen.named("signal-lost").length > 0 ? "stop" : undefined };
    const { ended } = await watch(SINGLE, {
      timeout: "30s",
      plugins: [lose(), restore, end, seen.plugin],
    });
    assert.equal(ended, "plugin");
    await control("dv_timings_signal_mode=0");
  },
);

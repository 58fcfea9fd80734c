import assert from "node:assert/strict";
import { watch } from "../../../mod.ts";
import { run } from "../../support/cli.ts";
import { recorder } from "../../support/faulty_camera.ts";
import { SINGLE, v4l2ctl } from "../../support/kernel.ts";

const SMALL = { input: 0, format: "GREY", size: "320x180", fps: 60 };

/** Watches with a control of the driver set meanwhile. */
async function watchedWith(control, options) {
  const seen = recorder();
  if (control) await v4l2ctl(SINGLE, "-c", control);
  try {
    await watch(SINGLE, { ...SMALL, ...options, plugins: [...options.plugins ?? [], seen.plugin] });
  } finally {
    if (control) await v4l2ctl(SINGLE, "-c", control.replace(/=.*/, "=0"));
  }
  assert.ok(seen.frames.slice(1).every(({ timeUs }, n) => timeUs > seen.frames[n].timeUs));
  return seen;
}

const microsOf = (utc) => Date.parse(`${utc.slice(0, 19)}Z`) * 1000 + Number(utc.slice(20, 26));

Deno.test("utc is within 1 ms of the driver's stamp on the wall clock", async () => {
  const { frames } = await watchedWith(undefined, { frames: 20 });
  // The kernel's own account of the offset between the two clocks.
  const offsetUs = Number(
    /ktime_get_real\n\s*\.offset:\s*(\d+)/.exec(Deno.readTextFileSync("/proc/timer_list"))?.[1] ??
      /clock 1:[^]*?\.offset:\s*(\d+)/.exec(Deno.readTextFileSync("/proc/timer_list"))[1],
  ) / 1000;
  for (const { utc, timestampUs, timeUs, timing } of frames) {
    assert.equal(timing, "driver");
    assert.ok(Math.abs(microsOf(utc) - timestampUs - offsetUs) < 1000);
    assert.equal(timeUs, timestampUs - frames[0].timestampUs);
  }
});

Deno.test("both sources of a stamp are logged", async () => {
  for (const [value, source] of ["end-of-frame", "start-of-exposure"].entries()) {
    const { frames } = await watchedWith(`timestamp_source=${value}`, { frames: 2 });
    assert.deepEqual(
      frames.map((frame) => [frame.clock, frame.source]),
      Array(2).fill(["monotonic", source]),
    );
  }
});

Deno.test("a sequence that wraps loses nothing", async () => {
  const { frames, summary } = await watchedWith("wrap_sequence_number=1", { frames: 140 });
  assert.ok(frames[0].sequence > 2 ** 32 - 200 && frames.at(-1).sequence < 1000);
  assert.equal(summary.dropped + 139, (frames.at(-1).sequence - frames[0].sequence) >>> 0);
});

for (const [value, leastUs] of [[1, 9.2e15], [2, (2 ** 31 - 20) * 1e6]]) {
  Deno.test(`stamps about to wrap at ${value === 1 ? 64 : 32} bits are logged raw, and time comes from the dequeue`, async () => {
    const { frames, named } = await watchedWith(`wrap_timestamp=${value}`, { frames: 5 });
    assert.ok(
      frames.every(({ timestampUs }) => timestampUs > leastUs),
      String(frames[0].timestampUs),
    );
    assert.ok(
      frames.every(({ timing, utc }) =>
        timing === "dequeue" && Math.abs(Date.parse(utc) - Date.now()) < 30_000
      ),
    );
    assert.equal(named("warning").length, 1);
  });
}

Deno.test("buffers that the driver drops are counted exactly, and blamed on the camera", async () => {
  const { frames, summary } = await watchedWith("percentage_of_dropped_buffers=40", {
    frames: 40,
    buffers: 16,
  });
  assert.ok(
    frames.slice(1).every(({ sequence, dropped }, n) =>
      dropped === sequence - frames[n].sequence - 1
    ),
  );
  assert.ok(summary.dropped > 5);
  assert.equal(summary.cause, "camera");
});

Deno.test("a step of the wall clock is an event, and leaves the timeline alone", async () => {
  const step = {
    frame: async ({ index }) =>
      void (index === 5 && await run(["date", "-s", "2040-01-01 00:00:00 UTC"])),
  };
  const { frames, named } = await watchedWith(undefined, { frames: 50, plugins: [step] });
  assert.equal(named("clock-step").length, 1);
  assert.ok(named("clock-step")[0].stepUs > 1e14);
  assert.match(frames.at(-1).utc, /^2040-01-01T00:00/);
  assert.equal(frames.at(-1).timeUs, frames.at(-1).timestampUs - frames[0].timestampUs);
});

Deno.test("fields and timecodes of a TV input are logged, and a pair of fields is one frame", async () => {
  await v4l2ctl(SINGLE, "-i", 1, "-v", "field=alternate,pixelformat=GREY");
  const { frames, summary } = await watchedWith(undefined, {
    input: 1,
    size: undefined,
    fps: undefined,
    frames: 12,
    buffers: 12,
  });
  assert.deepEqual(new Set(frames.map(({ field }) => field)), new Set(["top", "bottom"]));
  const sequences = frames.map(({ sequence }) => sequence);
  assert.ok(new Set(sequences).size < 12);
  assert.ok(
    summary.dropped <= sequences.at(-1) - sequences[0] + 1 - (12 - new Set(sequences).size),
  );
  await v4l2ctl(SINGLE, "-v", "field=interlaced", "-s", "pal");
  const whole = await watchedWith(undefined, {
    input: 1,
    size: undefined,
    fps: undefined,
    frames: 2,
  });
  assert.equal(whole.frames[0].field, "interlaced");
  await v4l2ctl(SINGLE, "-i", 0);
});

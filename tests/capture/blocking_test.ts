// When the wait for a frame may hold the main thread.

import assert from "node:assert/strict";
import { record, watch } from "../../mod.ts";
import { testInFolder } from "../support/cli.ts";
import { asOnlyJob, FaultySystem, openOn } from "../support/faulty_camera.ts";

const MODE = { size: "160x120", fps: 60, format: "MJPG", buffers: 32 };

/** The timeouts of the blocking waits of a job. */
async function blocksOf(job) {
  const system = new FaultySystem();
  await using camera = openOn(system, MODE);
  await job(camera);
  return system.blockingWaits;
}

Deno.test("a program that uses the library keeps its thread, and so does a plugin", async () => {
  assert.deepEqual(await blocksOf((camera) => watch(camera, { frames: 10 })), []);
  const withPlugin = { frames: 10, plugins: [{ frame() {} }] };
  assert.deepEqual(await blocksOf((camera) => asOnlyJob(() => watch(camera, withPlugin))), []);
});

Deno.test("the only job holds the thread for 0.1 s at most, and timers still run", async () => {
  const waits = await blocksOf((camera) =>
    asOnlyJob(() => watch(camera, { signal: AbortSignal.timeout(1000) }))
  );
  assert.ok(waits.length > 0 && Math.max(...waits) <= 100, waits.join());
});

testInFolder("the thread is not held while a reader has yet to take its bytes", async (folder) => {
  const fifo = `${folder}/a.mjpeg`;
  await new Deno.Command("mkfifo", { args: [fifo] }).output();
  const controller = new AbortController();
  const { signal } = controller;
  const system = new FaultySystem({ frame: ({ n }) => void (n === 20 && controller.abort()) });
  await using camera = openOn(system, MODE);
  await asOnlyJob(() => record(camera, fifo, { signal }));
  // The wait for the first frame is the only one that has nothing to write.
  assert.ok(system.blockingWaits.length <= 1, system.blockingWaits.join());
});

// The real v4l2loopback. The first device always offers both directions, the second one at a time.

import assert from "node:assert/strict";
import { forward, play, watch } from "../../../mod.ts";
import { run, sleep, spawn, testInFolder, until } from "../../support/cli.ts";
import { recorder } from "../../support/faulty_camera.ts";
import { cli, v4l2ctl } from "../../support/kernel.ts";

const [BOTH, EXCLUSIVE] = ["/dev/video0", "/dev/video1"];
const MODE = { format: "YU12", size: "320x180", fps: 20 };
/** No whole number of pages. */
const FRAME_BYTES = 320 * 180 * 3 / 2;

/** Runs a job until it is disposed. */
async function inBackground(device, job) {
  const controller = new AbortController();
  const done = job(controller.signal);
  const hasFormat = async () => /Width/.test(await v4l2ctl(device, "--get-fmt-video"));
  await Promise.race([done, until(hasFormat)]);
  await sleep(300);
  return { [Symbol.asyncDispose]: () => (controller.abort(), done) };
}

/** Plays frames that are each filled with their number. */
function playing(folder, device, io, named = device) {
  const frames = new Uint8Array(250 * FRAME_BYTES);
  for (let n = 0; n < 250; n++) frames.fill(n, n * FRAME_BYTES, (n + 1) * FRAME_BYTES);
  Deno.writeFileSync(`${folder}/a.raw`, frames);
  const options = { ...MODE, fps: 10, io };
  return inBackground(
    device,
    (signal) => play(named ?? undefined, `${folder}/a.raw`, { ...options, signal }),
  );
}

async function readByFfmpeg(device, frames = 3) {
  const output = `-frames:v ${frames} -c copy -f rawvideo -`;
  const { bytes, stderr } = await run(
    `ffmpeg -v warning -f v4l2 -i ${device} ${output}`.split(" "),
    { timeout: 30_000 },
  );
  assert.doesNotMatch(stderr, /expected|corrupt/);
  return bytes;
}

for (const io of ["mmap", "write"]) {
  testInFolder(`ffmpeg takes what play sends by ${io}`, async (folder) => {
    await using _ = await playing(folder, EXCLUSIVE, io);
    const bytes = await readByFfmpeg(EXCLUSIVE);
    assert.equal(bytes.length, 3 * FRAME_BYTES);
    assert.equal(bytes[0], bytes[FRAME_BYTES - 1]);
  });

  Deno.test(`ffmpeg takes a plugin's size from forward by ${io}, on a device in use`, async () => {
    // The driver keeps its first size for as long as another program has the device open.
    using _waitingReader = Deno.openSync(EXCLUSIVE);
    const shrink = {
      frame: () => ({ format: "GREY", width: 322, height: 180, data: new Uint8Array(322 * 180) }),
    };
    const options = { to: EXCLUSIVE, toIo: io, size: "160x120", fps: 15, plugins: [shrink] };
    await using _ = await inBackground(
      EXCLUSIVE,
      (signal) => forward("virtual", { ...options, signal }),
    );
    assert.equal((await readByFfmpeg(EXCLUSIVE)).length, 3 * 322 * 180 * 2);
  });
}

testInFolder("play finds a loopback device that says it captures too", async (folder) => {
  await using _ = await playing(folder, EXCLUSIVE, "mmap");
  await using __ = await playing(folder, BOTH, "mmap", null);
  assert.equal((await readByFfmpeg(BOTH)).length, 3 * FRAME_BYTES);
});

testInFolder("neither a look nor a capture's end stops another reader", async (folder) => {
  await using _ = await playing(folder, BOTH, "write");
  const file = `${folder}/witness.raw`;
  const witness = spawn([
    "v4l2-ctl",
    "-d",
    BOTH,
    "--stream-mmap",
    "--stream-count=60",
    `--stream-to=${file}`,
  ]);
  await until(() => Deno.statSync(file).size > 0);
  for (
    const command of [
      "list",
      `info -d ${BOTH}`,
      `controls -d ${BOTH}`,
      `watch -d ${BOTH} --io read --frames 2`,
    ]
  ) {
    assert.equal((await cli(command)).code, 0);
  }
  assert.doesNotMatch((await witness.done).stderr, /failed/);
  assert.equal(Deno.statSync(file).size, 60 * FRAME_BYTES);
});

for (const io of ["mmap", "read"]) {
  testInFolder(
    `${io}: pictures stay as they are under a slow plugin, and come in order`,
    async (folder) => {
      await using _ = await playing(folder, BOTH, "mmap");
      const looks = [];
      const slow = {
        async frame({ data }) {
          const before = data[0];
          await sleep(350);
          looks.push([before, data[0], data[FRAME_BYTES - 1]]);
        },
      };
      const seen = recorder();
      await watch(BOTH, { io, frames: 8, plugins: [slow, seen.plugin] });
      const first = looks[0][0];
      assert.deepEqual(looks, Array.from({ length: 8 }, (_, n) => Array(3).fill(first + n)));
      assert.equal(seen.stream.io, io);
    },
  );
}

Deno.test("a loopback device with no writer says so", async () => {
  for (const device of [BOTH, EXCLUSIVE]) {
    const { code, stderr } = await cli(`watch -d ${device} --timeout 200ms`);
    assert.match(stderr, /nothing is writing to it/);
    assert.equal(code, 3);
  }
});

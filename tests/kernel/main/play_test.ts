import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { play } from "../../../mod.ts";
import { startV4cap, testInFolder } from "../../support/cli.ts";
import { cli, MULTI, resources, SINGLE, v4l2ctl } from "../../support/kernel.ts";
import {
  hdmiLoop,
  hdmiOutput,
  makeFifo,
  MULTI_OUT,
  pattern,
  SINGLE_OUT,
  writeAll,
} from "../../support/outputs.ts";

const PIXELS = 1280 * 720;
/** A frame of YUYV at 64x48, the size of the tests that need no loop. */
const SMALL = 64 * 48 * 2;

/** Plays what `feed` writes to a FIFO, and gives the summary. */
async function playFed(folder, device, options, feed) {
  const fifo = await makeFifo(folder);
  const playing = play(device, fifo, options);
  const feeding = async () => {
    using file = await Deno.open(fifo, { write: true });
    await feed((...parts) => writeAll(file, ...parts));
  };
  const [summary, fed] = await Promise.allSettled([playing, feeding()]);
  for (const { reason } of [summary, fed]) if (reason) throw reason;
  return summary.value;
}

function smallClip(folder, frames) {
  Deno.writeFileSync(`${folder}/small.raw`, pattern(SMALL * frames, 1));
  return `${folder}/small.raw -d ${SINGLE_OUT} --format YUYV --size 64x48`;
}

for (
  const [output, screen, formats] of [
    [SINGLE_OUT, SINGLE, { mmap: "YUYV", userptr: "NV12", dmabuf: "YUYV" }],
    [MULTI_OUT, MULTI, { mmap: "NM12", userptr: "YM12", dmabuf: "NM12" }],
  ]
) {
  testInFolder(`what is played on ${output} comes back byte for byte`, async (folder, test) => {
    await using loop = await hdmiLoop(output, screen);
    for (const [io, format] of Object.entries(formats)) {
      await test.step(`${format} by ${io}`, async () => {
        const frameBytes = PIXELS * (format === "YUYV" ? 2 : 1.5);
        const options = { io, format, size: "720p", buffers: 2 };
        const summary = await playFed(folder, output, options, async (write) => {
          // The third frame is in a buffer that the driver has given back.
          await write(pattern(frameBytes, 1), pattern(frameBytes, 2), pattern(frameBytes, 3));
          await loop.shows(format, pattern(frameBytes, 3));
        });
        assert.deepEqual(
          [summary.frames, summary.bytes, summary.ended],
          [3, 3 * frameBytes, "end-of-stream"],
        );
      });
    }
  });
}

testInFolder("Y4M plays as it is, or in the nearest layout of the device", async (folder) => {
  await using loop = await hdmiLoop(SINGLE_OUT, SINGLE);
  const header = (tag) => `YUV4MPEG2 W1280 H720 F30:1 Ip A1:1 C${tag} XYSCSS=X\nFRAME\n`;
  await playFed(folder, SINGLE_OUT, {}, async (write) => {
    await write(header("420mpeg2"), pattern(PIXELS * 1.5, 4));
    await loop.shows("YU12", pattern(PIXELS * 1.5, 4));
  });
  // A single-planar device has no planar 4:4:4, so the chroma planes are interleaved.
  await playFed(folder, SINGLE_OUT, {}, async (write) => {
    const luma = pattern(PIXELS, 5);
    await write(header("444"), luma, Buffer.alloc(PIXELS, 90), Buffer.alloc(PIXELS, 200));
    await loop.shows("NV24", Buffer.concat([luma, Buffer.alloc(2 * PIXELS, Buffer.of(90, 200))]));
  });
});

testInFolder("every chroma tag of Y4M plays on the first output", async (folder) => {
  await using _ = await hdmiOutput(SINGLE_OUT);
  const samples = { "420jpeg": 1.5, 411: 1.5, 422: 2, "444alpha": 4, "420p10": 3, mono: 1 };
  for (const [tag, perPixel] of Object.entries({ ...samples, mono16: 2 })) {
    const parts = [`YUV4MPEG2 W64 H48 F50:1 C${tag}\nFRAME\n`, new Uint8Array(64 * 48 * perPixel)];
    Deno.writeFileSync(`${folder}/clip`, await new Blob(parts).bytes());
    assert.equal((await play(undefined, `${folder}/clip`)).frames, 1, tag);
  }
  assert.match(await v4l2ctl(SINGLE_OUT, "-X"), /64\/48\s+Pixel Format\s+: 'Y16 '/);
});

testInFolder("play drains the device, ends where it is told, and leaks nothing", async (folder) => {
  await using _ = await hdmiOutput(SINGLE_OUT);
  const clip = smallClip(folder, 8);
  const before = resources();
  const { json, stderr } = await cli(`play ${clip} --fps 1000 --frames 6 --json -v`);
  assert.deepEqual([json.frames, json.ended], [6, "frames"]);
  // vivid keeps the last buffer on show.
  const calls = stderr.match(/(?<=VIDIOC_)(DQBUF|STREAMOFF)(?= = 0)/g);
  assert.deepEqual(calls, [...Array(5).fill("DQBUF"), "STREAMOFF"]);
  const timed = await cli(`play ${clip} --fps 2 --duration 1s --json`);
  assert.deepEqual([timed.json.frames, timed.json.ended], [2, "duration"]);
  assert.deepEqual(resources(), before);
});

testInFolder("a signal or the duration ends play while its pipe is silent", async (folder) => {
  await using _ = await hdmiOutput(SINGLE_OUT);
  for (const ending of ["signal", "duration"]) {
    const fifo = await makeFifo(folder);
    const controller = new AbortController();
    const duration = ending === "duration" ? "200ms" : undefined;
    const options = { format: "YUYV", size: "64x48", duration, signal: controller.signal };
    const playing = play(SINGLE_OUT, fifo, options);
    using file = await Deno.open(fifo, { write: true });
    await writeAll(file, pattern(SMALL, 1));
    if (!duration) setTimeout(() => controller.abort(), 300);
    assert.equal((await playing).ended, ending);
  }
});

Deno.test("Y4M on stdin plays, and Ctrl-C ends it while stdin is silent", async () => {
  await using loop = await hdmiLoop(SINGLE_OUT, SINGLE);
  const { child, done } = startV4cap(["play", "-", "--json"], { stdin: "piped" });
  const stdin = child.stdin.getWriter();
  const picture = pattern(PIXELS, 6);
  await stdin.write(await new Blob(["YUV4MPEG2 W1280 H720 Cmono\nFRAME\n", picture]).bytes());
  await loop.shows("GREY", picture).finally(() => child.kill("SIGINT"));
  const { code, stdout } = await done;
  await stdin.close();
  const { frames, ended } = JSON.parse(stdout);
  assert.deepEqual([code, frames, ended], [0, 1, "signal"]);
});

testInFolder("play names what it cannot do", async (folder) => {
  await using _ = await hdmiOutput(SINGLE_OUT);
  const clip = smallClip(folder, 1);
  Deno.writeFileSync(`${folder}/tiny.raw`, new Uint8Array(4 * 4 * 2));
  for (
    const [args, status, message] of [
      [clip.replace(SINGLE_OUT, SINGLE), 3, /capture node.*output node.* is \/dev\/video1/],
      [`${folder}/small.raw`, 2, /6144 bytes are not a whole number of YUYV 1280x720 frames/],
      [clip.replace("YUYV --size 64x48", "NM16 --size 64x48"), 3, /NM16 64x48.*it takes YUYV/],
      // The kernel refuses `dd` in the same way. tests/play/write_test.ts proves the method.
      [`${clip} --io write`, 3, /video1: its driver offers write, but refuses what is written/],
      [`${folder}/tiny.raw --format YUYV --size 4x4`, 3, /nearest size that it takes is 16x16/],
      [`${clip.replace(SINGLE_OUT, MULTI_OUT)} --io write`.replace("YUYV", "NM16"), 3, /2 planes/],
    ]
  ) {
    const { code, stderr } = await cli(`play ${args}`);
    assert.match(stderr, message);
    assert.equal(code, status, stderr);
  }
  await v4l2ctl(MULTI_OUT, "-x", "width=720,height=576,pixelformat=YUYV");

  const cutOff = playFed(folder, SINGLE_OUT, { format: "YUYV", size: "64x48" }, (write) => {
    return write(pattern(SMALL * 2.5, 1));
  });
  await assert.rejects(cutOff, ({ exitCode, summary }) => exitCode === 2 && summary.frames === 2);
});

testInFolder("an output that takes no more frames ends play", async (folder) => {
  await using _ = await hdmiOutput(SINGLE_OUT);
  await v4l2ctl(SINGLE_OUT, "-c", "percentage_of_dropped_buffers=100");
  const { code, stderr } = await cli(`play ${smallClip(folder, 8)} --timeout 200ms`);
  await v4l2ctl(SINGLE_OUT, "-c", "percentage_of_dropped_buffers=0");
  assert.match(stderr, /video1 stalled: it took no frame for 0.2 s/);
  assert.equal(code, 4);
});

// `play` to the nodes that take VBI and metadata.

import assert from "node:assert/strict";
import { testInFolder, until } from "../../support/cli.ts";
import { cli, v4l2ctl } from "../../support/kernel.ts";

const [CAMERA, VIDEO_OUT, META_OUT] = ["/dev/video0", "/dev/video1", "/dev/video3"];
const [VBI_IN, VBI_OUT] = ["/dev/vbi0", "/dev/vbi1"];

async function played(line) {
  const { code, stderr, stdout } = await cli(`play ${line} --json`);
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout);
}

testInFolder("metadata reaches the driver by every method", async (folder) => {
  await v4l2ctl(CAMERA, "-i", "0");
  for (const [n, io] of ["mmap", "userptr", "dmabuf"].entries()) {
    // This driver's metadata is its brightness, contrast, saturation and hue.
    const buffers = Uint16Array.of(1, 2, 3, 0, 100 + n, 128, 128, 0);
    Deno.writeFileSync(`${folder}/a.raw`, new Uint8Array(buffers.buffer));
    assert.equal((await played(`${folder}/a.raw -d ${META_OUT} --io ${io}`)).frames, 2);
    assert.equal(await v4l2ctl(CAMERA, "-C", "brightness"), `brightness: ${100 + n}\n`);
  }
});

testInFolder("raw VBI is sent in whole buffers, and pictures are refused", async (folder) => {
  const told = await v4l2ctl(VBI_OUT, "--get-fmt-vbi-out");
  const number = (label) => Number(new RegExp(`${label} *: (\\d+)`).exec(told)[1]);
  const size = number("Samples per Line") * (number("Count 1st Field") + number("Count 2nd Field"));
  Deno.writeFileSync(`${folder}/a.raw`, new Uint8Array(6 * size));
  const { frames, bytes } = await played(`${folder}/a.raw -d ${VBI_OUT}`);
  assert.deepEqual([frames, bytes], [6, 6 * size]);

  const picture = await cli(`play ${folder}/a.raw -d ${VBI_OUT} --format GREY --size 1440x1`);
  assert.match(picture.stderr, /takes VBI or metadata/);
  Deno.truncateSync(`${folder}/a.raw`, size + 1);
  const cut = await cli(`play ${folder}/a.raw -d ${VBI_OUT}`);
  assert.match(cut.stderr, new RegExp(`not a whole number of GREY buffers \\(${size} bytes`));
  assert.deepEqual([picture.code, cut.code], [3, 2]);
});

testInFolder("sliced VBI comes back through the driver's loop", async (folder) => {
  // Each buffer has 36 of `v4l2_sliced_vbi_data`. The first is wide-screen signalling on line 23.
  const buffer = new Uint8Array(36 * 64);
  new Uint32Array(buffer.buffer).set([0x4000, 0, 23, 0, 0x2a15]);
  for (let n = 0; n < 500; n++) Deno.writeFileSync(`${folder}/a.raw`, buffer, { append: true });
  const loop = /\w+_is_connected_to/g;
  const control = (await v4l2ctl(CAMERA, "-l")).match(loop).find((name) => /^s_video/.test(name));
  await v4l2ctl(CAMERA, "-i", "2", "-c", `${control}=2`);
  await v4l2ctl(CAMERA, "-v", "pixelformat=YUYV");
  // The loop is closed only while video goes through it too, in one format at both ends.
  const stop = new AbortController();
  const others = [
    `play /dev/zero -d ${VIDEO_OUT} --fps 2`,
    `play ${folder}/a.raw -d ${VBI_OUT} --format sliced`,
  ].map((line) => cli(`${line} -q`, { signal: stop.signal }));
  try {
    await until(async () => {
      await cli(`record ${folder}/back.raw -d ${VBI_IN} --format sliced --frames 3 --overwrite`);
      const words = new Uint32Array(Deno.readFileSync(`${folder}/back.raw`).buffer);
      return words.some((id, at) => at % 16 === 0 && id === 0x4000 && words[at + 4] === 0x2a15);
    }, 15_000);
  } finally {
    stop.abort();
    const results = await Promise.all(others);
    await v4l2ctl(CAMERA, "-i", "0", "-c", `${control}=0`);
    assert.deepEqual(results.map(({ code, stderr }) => [code, stderr]), [[0, ""], [0, ""]]);
  }
});

// A kernel with no DMA allocator, no REMOVE_BUFS and no stated limit on buffers.

import assert from "node:assert/strict";
import { watch } from "../../../mod.ts";
import { sleep, testInFolder } from "../../support/cli.ts";
import { recorder } from "../../support/faulty_camera.ts";
import { cli, MULTI, SINGLE, v4l2ctl } from "../../support/kernel.ts";

testInFolder("dmabuf exits 3 and names what is missing", async (folder) => {
  const { code, stderr } = await cli(`record ${folder}/a.raw -d ${SINGLE} --io dmabuf --frames 1`);
  assert.match(stderr, /\/dev\/dma_heap\/system is missing and \/dev\/udmabuf is missing/);
  assert.deepEqual([code, [...Deno.readDirSync(folder)]], [3, []]);
});

testInFolder("the other methods write the bytes that v4l2-ctl writes", async (folder) => {
  for (const device of [SINGLE, MULTI]) {
    await v4l2ctl(device, "-c", "osd_text_mode=2");
    await v4l2ctl(device, "--stream-mmap", "--stream-count=3", `--stream-to=${folder}/witness.raw`);
    for (const io of ["read", "mmap", "userptr"]) {
      assert.equal(
        (await cli(`record ${folder}/a.raw -d ${device} --io ${io} --frames 3 --overwrite`)).code,
        0,
      );
      assert.ok(
        Buffer.from(Deno.readFileSync(`${folder}/a.raw`)).equals(
          Deno.readFileSync(`${folder}/witness.raw`),
        ),
      );
    }
  }
});

Deno.test("info, controls, a growing pool and exported buffers work", async () => {
  const { buffers } = (await cli(`info -d ${MULTI} --json`)).json;
  assert.deepEqual([buffers.max, buffers.capabilities.includes("remove-bufs")], [null, false]);
  assert.equal((await cli("controls hue=5")).stdout, "hue: 5\n");
  const seen = recorder();
  const slow = {
    frame: (
      frame,
    ) => (frame.note({ planes: frame.dmabufs().length }),
      frame.index === 1 ? sleep(1500) : undefined),
  };
  await watch(MULTI, {
    format: "NM12",
    fps: 30,
    maxBuffers: 64,
    frames: 40,
    plugins: [slow, seen.plugin],
  });
  assert.equal(Math.max(...seen.named("buffers").map(({ count }) => count)), 32);
  assert.equal(seen.frames.at(-1).notes.planes, 2);
});

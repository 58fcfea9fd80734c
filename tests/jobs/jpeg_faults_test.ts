// Damaged and unusual JPEGs, from the camera to the file.

import assert from "node:assert/strict";
import { readLog, run, testInFolder } from "../support/cli.ts";
import {
  assertAlike,
  concat,
  decode,
  filesIn,
  indexOfBytes,
  probe,
  withoutSegment,
} from "../support/media.ts";
import { MOVING, render } from "../support/scenes.ts";
import { cameraIn } from "../support/camera_in.ts";

const jpegOf = (filter) =>
  render(`${MOVING},${filter}`, 1, "-pix_fmt yuvj422p -huffman default -q:v 2 -f mjpeg");
const GOOD = await jpegOf("null");
const RGB = await render(MOVING, 1, "-pix_fmt rgb24 -f rawvideo");
const SCAN = indexOfBytes(GOOD, [0xff, 0xda]);
const MIDDLE = GOOD.length >> 1;
const CUT = concat(GOOD.subarray(0, MIDDLE), GOOD.subarray(MIDDLE + 3060));
const GARBLED = concat(GOOD.subarray(0, MIDDLE), [0xff, 0xc5, 0, 4], GOOD.subarray(MIDDLE + 4));
const PADDED = concat(GOOD.subarray(0, -2), [0, 0, 0, 0, 0], GOOD.subarray(-2));
const UNDECODABLE = GOOD.with(SCAN + 6, 0x33);

testInFolder("a still is never a damaged JPEG, and surplus bytes are no damage", async (folder) => {
  const camera = cameraIn(folder, "MJPG", [CUT, GARBLED, PADDED]);
  for (const [name, env] of [["a.jpg"], ["a.png"], ["b.png", { V4CAP_NATIVE: "0" }]]) {
    const { code, stdout } = await camera(`snap ${name} --skip 0 --json`, env);
    assert.deepEqual([code, JSON.parse(stdout).damaged], [0, 2]);
    assertAlike(await decode(`${folder}/${name}`, { input: "-loglevel fatal" }), RGB, 6);
  }
});

testInFolder(
  "a recording leaves out what --verify, the output or a plugin finds damaged",
  async (folder) => {
    const camera = cameraIn(folder, "MJPG", [GOOD, CUT]);
    const lines = ["a.mkv --verify", "b.mkv --quality 80", "c.mkv --plugin stamp", "d.mp4"];
    for (const line of lines) {
      assert.equal((await camera(`record ${line} --frames 3 --log a.jsonl`)).code, 0, line);
      const { frames, summary } = readLog(`${folder}/a.jsonl`);
      assert.equal(frames.map(({ status }) => status).join(), "ok,corrupt,ok,corrupt,ok", line);
      assert.deepEqual([summary.frames, summary.damaged, frames[1].skipped_by], [3, 2, undefined]);
      assert.equal((await probe(`${folder}/${line.split(" ")[0]}`)).times.length, 3);
    }
  },
);

testInFolder(
  "a run that can decode no frame ends within its timeout, and says why",
  async (folder) => {
    const camera = cameraIn(folder, "MJPG", [UNDECODABLE], { FPS: 30 });
    for (const line of ["snap a.png", "snap a.jpg", "record a.y4m --frames 10"]) {
      const { code, stderr } = await camera(`${line} --timeout 600ms`);
      assert.match(stderr, /only damaged frames for 0.6 s.*None can be decoded as MJPG/, line);
      assert.deepEqual([code, filesIn(folder)], [3, []]);
    }
    await camera("record a.y4m --timeout 600ms --log a.jsonl");
    assert.ok(readLog(`${folder}/a.jsonl`).frames.length <= 24);
  },
);

testInFolder("two fields in one buffer make one picture of the full height", async (folder) => {
  const fields = await Promise.all(["top", "bottom"].map(async (field, n) => {
    const jpeg = await jpegOf(`field=${field}`);
    const plain = indexOfBytes(jpeg, [0xff, 0xe0]) === 2 ? withoutSegment(jpeg, 0xe0) : jpeg;
    return concat(
      [0xff, 0xd8, 0xff, 0xe0, 0, 8, 0x41, 0x56, 0x49, 0x31, n + 1, 0],
      plain.subarray(2),
    );
  }));
  const camera = cameraIn(folder, "MJPG", [concat(...fields)]);
  for (
    const line of [
      "snap a.jpg --skip 0",
      "snap a.png --skip 0",
      "record a.mkv --frames 1",
      "record b.mkv --frames 1 --codec copy",
    ]
  ) {
    assert.equal((await camera(line)).code, 0);
    assertAlike(await decode(`${folder}/${line.split(" ")[1]}`), RGB, 7);
  }
  assert.equal((await probe(`${folder}/a.mkv`)).field_order, "tt");
});

testInFolder(
  "4:1:0 gives its picture, or the name of the library that it takes",
  async (folder) => {
    const input = await render(MOVING, 1, "-c:v ppm -f image2pipe");
    const camera = cameraIn(folder, "MJPG", [
      (await run(["cjpeg", "-sample", "4x2"], { input })).bytes,
    ]);
    for (const [name, env] of [["a.png"], ["b.png", { V4CAP_NATIVE: "0" }]]) {
      const { code, stderr } = await camera(`snap ${name} --skip 0`, env);
      if (code === 0 || !env) assertAlike(await decode(`${folder}/${name}`), RGB, 9);
      else assert.match(`${code} ${stderr}`, /^4 .*libturbojpeg0/s);
    }
  },
);

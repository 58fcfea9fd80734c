// Drivers that say wrong.

import assert from "node:assert/strict";
import { testInFolder } from "../support/cli.ts";
import { assertAlike, concat, decode, probe } from "../support/media.ts";
import { MOVING, piecesOf, render } from "../support/scenes.ts";
import { cameraIn } from "../support/camera_in.ts";

const SOURCE = `${MOVING},format=rgb24`;
const RGB = await render(SOURCE, 1, "-f rawvideo");
const raw = (format, scale = "out_range=tv") =>
  render(`${SOURCE},scale=${scale},format=${format}`, 1, "-f rawvideo");
const YUYV = await raw("yuyv422");

const CASES = {
  "range=full --assume matrix=bt709": [await raw("yuyv422", "out_range=pc:out_color_matrix=bt709")],
  "format=uyvy422": [await raw("uyvy422")],
  "format=NV12": [await raw("nv12")],
  "stride=1280": [YUYV, { STRIDE: 1536 }],
  "field=seq-tb": [
    concat(...[0, 1].flatMap((odd) => piecesOf(YUYV, 1280).filter((_, row) => row % 2 === odd))),
  ],
};

for (const [assumption, [payload, settings]] of Object.entries(CASES)) {
  testInFolder(`--assume ${assumption} gives the true picture`, async (folder) => {
    const camera = cameraIn(folder, "YUYV", [payload], settings);
    const { code, stderr } = await camera(`snap a.png --skip 0 --assume ${assumption}`);
    assert.equal(code, 0, stderr);
    assertAlike(await decode(`${folder}/a.png`), RGB, 4);
  });
}

testInFolder("what is assumed is what the file is tagged with", async (folder) => {
  const assumptions = "--assume range=full --assume matrix=709 --assume field=interlaced-bt";
  await cameraIn(folder, "YUYV", [YUYV])(`record a.mkv --frames 2 --codec copy ${assumptions}`);
  const { color_range, color_space, field_order } = await probe(`${folder}/a.mkv`);
  assert.deepEqual([color_range, color_space, field_order], ["pc", "bt709", "bb"]);
});

testInFolder(
  "a JPEG in limited range is stretched",
  async (folder) => {
    const jpeg = await render(
      `${SOURCE},scale=out_range=tv,format=yuv422p`,
      1,
      "-strict -1 -q:v 2 -f mjpeg",
    );
    const camera = cameraIn(folder, "MJPG", [jpeg]);
    for (const name of ["a.png", "a.jpg"]) {
      await camera(`snap ${name} --skip 0 --assume range=limited`);
      assertAlike(await decode(`${folder}/${name}`), RGB, 5);
    }
  },
);

testInFolder(
  "frames that are all as short point to --assume, and what cannot fit is refused",
  async (folder) => {
    const camera = cameraIn(folder, "YUYV", [await raw("nv12")]);
    assert.match((await camera("snap a.png --timeout 300ms")).stderr, /345600 bytes.*--assume/);
    for (const wrong of ["format=RGB3", "stride=100", "stride=4000", "gamma=2", "range=wide"]) {
      const { code, stderr } = await camera(`snap a.png --assume ${wrong}`);
      assert.match(`${code} ${stderr}`, /^2 .*--assume/, wrong);
    }
  },
);

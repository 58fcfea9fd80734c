// JPEGs of real cameras that people have reported against other programs.

import assert from "node:assert/strict";
import { readLog, testInFolder, v4cap } from "../support/cli.ts";
import {
  assertAlike,
  assertSameBytes,
  concat,
  decode,
  identify,
  jpegSamples,
  probe,
  rawSamples,
  webcam,
  withoutSegment,
} from "../support/media.ts";

const [JPEG] = await jpegSamples();

async function captured(folder, payloads, command, settings) {
  const fakecam = webcam(folder, "MJPG", payloads, settings);
  const { code, stderr } = await v4cap(`${command} --timeout 1s`.split(" "), {
    cwd: folder,
    fakecam,
  });
  assert.equal(code, 0, stderr);
}

// https://github.com/pikvm/ustreamer/pull/289
testInFolder("a whole JPEG that lacks only its end marker gets one", async (folder) => {
  const open = JPEG.subarray(0, -2);
  const padding = new Uint8Array(3000);
  const payloads = [
    open,
    open.subarray(0, -20),
    concat(open.subarray(0, -200), padding),
    concat(open, padding),
    withoutSegment(open, 0xc4),
  ];
  await captured(folder, payloads, "record a.mjpeg --frames 3 --log a.jsonl");
  assert.deepEqual(
    readLog(`${folder}/a.jsonl`).frames.map(({ status }) => status),
    ["ok", "corrupt", "corrupt", "ok", "ok"],
  );
  const written = Deno.readFileSync(`${folder}/a.mjpeg`);
  assertSameBytes(written.subarray(0, 2 * JPEG.length), concat(JPEG, JPEG));
  const [picture] = await rawSamples("rgb24");
  assertAlike(await decode(`${folder}/a.mjpeg`), concat(picture, picture, picture), 8);
});

// https://github.com/intel/libyami/issues/832
testInFolder("a JPEG with two end markers is written with one", async (folder) => {
  await captured(folder, [concat(JPEG, [0xff, 0xd9])], "record a.mjpeg --frames 1");
  assertSameBytes(Deno.readFileSync(`${folder}/a.mjpeg`), JPEG);
});

// https://github.com/linuxdeepin/deepin-camera/pull/520
testInFolder("JPEGs of another size than the driver states keep their own", async (folder) => {
  const [expected] = await rawSamples("rgb24");
  const stated = { SIZE: "320x240" };
  await captured(folder, [JPEG], "snap a.png --skip 0", stated);
  assert.equal(await identify(`${folder}/a.png`, "%wx%h"), "160x120");
  for (const name of ["a.mkv", "a.y4m"]) {
    await captured(folder, [JPEG], `record ${name} --frames 1`, stated);
    const { width, height } = await probe(`${folder}/${name}`);
    assert.deepEqual([width, height], [160, 120]);
    assertAlike(await decode(`${folder}/${name}`), expected, 8);
  }
});

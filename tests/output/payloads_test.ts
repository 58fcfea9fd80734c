// What cameras put into their buffers, end to end on fakecam.

import assert from "node:assert/strict";
import { readLog, testInFolder, v4cap } from "../support/cli.ts";
import {
  assertAlike,
  assertSameBytes,
  concat,
  decode,
  filesIn,
  h264Samples,
  identify,
  indexOfBytes,
  jpegSamples,
  probe,
  rawSamples,
  webcam,
  withoutSegment,
  withThumbnail,
} from "../support/media.ts";

const jpegs = await jpegSamples({ frames: 4 });
const yuyv = await rawSamples("yuyv422", { frames: 4 });
const rgb = await rawSamples("rgb24", { frames: 10 });
const h264 = await h264Samples({ frames: 10 });

/** Runs a command line that has to succeed, in the folder. */
async function capture(folder, line, fakecam, env) {
  const result = await v4cap(line.split(" "), { cwd: folder, fakecam, env });
  assert.equal(result.code, 0, result.stderr);
  return result;
}

const scanOf = (jpeg) => jpeg.subarray(indexOfBytes(jpeg, [0xff, 0xda]));
const statuses = (folder) => readLog(`${folder}/log.jsonl`).frames.map(({ status }) => status);

testInFolder("MJPEG with no Huffman tables gets them, and is not recompressed", async (folder) => {
  const fakecam = webcam(folder, "MJPG", [withoutSegment(jpegs[0], 0xc4)]);
  await capture(folder, "snap a.JPEG --skip 0", fakecam);
  const written = Deno.readFileSync(`${folder}/a.JPEG`);
  assert.ok(indexOfBytes(written, [0xff, 0xc4, 0x01, 0xa2]) > 0);
  assertSameBytes(scanOf(written), scanOf(jpegs[0]));
  assert.equal(await identify(`${folder}/a.JPEG`, "%wx%h"), "160x120");
});

testInFolder(
  "junk, padding and a thumbnail around a JPEG do not reach the file",
  async (folder) => {
    const [thumbnail] = await jpegSamples({ size: "16x16" });
    const picture = withThumbnail(jpegs[0], thumbnail);
    const payload = concat([1, 2, 0xff, 3], picture, [0, 0, 0], jpegs[1].subarray(-500));
    const fakecam = webcam(folder, "MJPG", [payload], { FAULTS: `1-1:bytesused=${160 * 120 * 2}` });
    await capture(folder, "record a.mjpeg --frames 2", fakecam);
    assertSameBytes(Deno.readFileSync(`${folder}/a.mjpeg`), concat(picture, picture));
    await capture(folder, "snap a.jpg --skip 0", fakecam);
    assertSameBytes(scanOf(Deno.readFileSync(`${folder}/a.jpg`)), scanOf(jpegs[0]));
  },
);

testInFolder(
  "an empty, cut-off or absurd JPEG is withheld; snap takes the next",
  async (folder) => {
    const absurd = jpegs[2].slice();
    absurd.fill(
      0x3f,
      indexOfBytes(absurd, [0xff, 0xc0]) + 5,
      indexOfBytes(absurd, [0xff, 0xc0]) + 9,
    );
    const fakecam = webcam(folder, "MJPG", [
      new Uint8Array(),
      jpegs[1].slice(0, 900),
      absurd,
      jpegs[3],
    ]);
    await capture(folder, "snap a.jpg --skip 0 --log log.jsonl", fakecam);
    assert.deepEqual(statuses(folder), ["corrupt", "corrupt", "corrupt", "ok"]);
    assertSameBytes(scanOf(Deno.readFileSync(`${folder}/a.jpg`)), scanOf(jpegs[3]));
  },
);

testInFolder("flagged and part-filled frames do not shift a raw recording", async (folder) => {
  const fakecam = webcam(folder, "YUYV", yuyv, { FAULTS: "1-1:flags=0x2040 2-2:bytesused=1000" });
  await capture(folder, "record a.raw --frames 3 --log log.jsonl", fakecam);
  assert.deepEqual(statuses(folder), ["ok", "error", "short", "ok", "ok"]);
  assertSameBytes(Deno.readFileSync(`${folder}/a.raw`), concat(yuyv[0], yuyv[3], yuyv[0]));
});

testInFolder("padded rows give an unskewed picture in every type but .raw", async (folder) => {
  const padded = new Uint8Array(384 * 120).fill(0xee);
  for (let y = 0; y < 120; y++) padded.set(yuyv[0].subarray(320 * y, 320 * (y + 1)), 384 * y);
  const fakecam = webcam(folder, "YUYV", [padded], { STRIDE: 384 });
  for (const output of ["%d.jpg", "%d.png", "0.y4m", "0.mkv --codec copy", "0.raw"]) {
    await capture(folder, `record ${output} --frames 1`, fakecam);
  }
  for (const type of ["jpg", "png", "y4m", "mkv"]) {
    assertAlike(await decode(`${folder}/0.${type}`), rgb[0]);
  }
  assertSameBytes(Deno.readFileSync(`${folder}/0.raw`), padded);
});

testInFolder("H.264 headers sent once start every segment, also after --skip", async (folder) => {
  const { headers, pictures } = h264;
  const fakecam = webcam(folder, "H264", [headers, ...pictures, ...pictures]);
  for (const type of ["mkv", "h264"]) {
    await capture(folder, `record %d.${type} --skip 2 --frames 13 --segment 0.001ms`, fakecam);
    assert.equal(filesIn(folder).filter((name) => name.endsWith(type)).length, 2);
    assertAlike(await decode(`${folder}/0.${type}`), concat(...rgb.slice(5)));
    assertAlike(await decode(`${folder}/1.${type}`), concat(...rgb.slice(0, 5)));
  }
  assert.deepEqual((await probe(`${folder}/0.mkv`)).keyframes, [true, false, false, false, false]);
});

testInFolder("H.264 headers that change the size start a new file", async (folder) => {
  const small = await h264Samples({ size: "64x40", frames: 3 });
  const payloads = [h264.headers, ...h264.pictures, small.headers, ...small.pictures];
  await capture(folder, "record %d.mkv --frames 13", webcam(folder, "H264", payloads));
  assertAlike(await decode(`${folder}/0.mkv`), concat(...rgb));
  assert.equal((await decode(`${folder}/1.mkv`)).length, 3 * 64 * 40 * 3);
});

testInFolder("H.264 that ends before its first keyframe is a failure", async (folder) => {
  const fakecam = webcam(folder, "H264", [h264.headers, ...h264.pictures]);
  const args = "record a.mkv --skip 2 --frames 3".split(" ");
  const { code, stderr } = await v4cap(args, { cwd: folder, fakecam });
  assert.match(stderr, /Cannot write a.mkv: the camera sent no H.264 keyframe/);
  assert.deepEqual([code, filesIn(folder)], [5, []]);
});

testInFolder("a still from H.264 waits for a keyframe, and goes through ffmpeg", async (folder) => {
  const fakecam = webcam(folder, "H264", [h264.headers, ...h264.pictures]);
  await capture(folder, "snap a.png --skip 2", fakecam);
  assertAlike(await decode(`${folder}/a.png`), rgb[5]);
});

testInFolder("--quality sets the size of a JPEG, natively and in the fallback", async (folder) => {
  const fakecam = webcam(folder, "YUYV", [yuyv[0]]);
  await capture(folder, "snap native.jpg --skip 0 --quality 40", fakecam);
  await capture(folder, "snap fallback.jpg --skip 0 --quality 97", fakecam, { V4CAP_NATIVE: "0" });
  assert.equal(await identify(`${folder}/native.jpg`, "%Q"), "40");
  assert.equal(await identify(`${folder}/fallback.jpg`, "%Q"), "97");
  assertAlike(await decode(`${folder}/fallback.jpg`), rgb[0]);
});

testInFolder("a duration that is over without one good frame is a failure", async (folder) => {
  const fakecam = webcam(folder, "MJPG", [jpegs[0].slice(0, 900)], { FPS: 30 });
  const args = "record a.mkv --duration 200ms".split(" ");
  const { code, stderr } = await v4cap(args, { cwd: folder, fakecam });
  assert.match(stderr, /sent only damaged frames/);
  assert.deepEqual([code, filesIn(folder)], [3, []]);
});

testInFolder("the time for which the camera was lost is a gap in .y4m", async (folder) => {
  const fakecam = webcam(folder, "YUYV", yuyv, { FPS: 30, FAULTS: "4-4:errno=19" });
  await capture(folder, "record a.y4m --reconnect --frames 6 --log log.jsonl", fakecam);
  const lastUs = readLog(`${folder}/log.jsonl`).frames.at(-1).time_us;
  const { times } = await probe(`${folder}/a.y4m`);
  assert.equal(times.length, Math.round(lastUs * 30 / 1e6) + 1);
});

testInFolder("a JPEG that a plugin puts into the camera's buffer is written", async (folder) => {
  const [other] = await jpegSamples({ size: "32x24" });
  Deno.writeFileSync(`${folder}/other`, other);
  const hooks = {
    plain: "frame.data.set(other)",
    held: "const held = frame.hold(); held.data.set(other); held.release()",
  };
  for (const [name, hook] of Object.entries(hooks)) {
    const source = `const other = Deno.readFileSync("other");
      export default { frame(frame) { ${hook}; } };`;
    Deno.writeTextFileSync(`${folder}/${name}.js`, source);
    const line = `record ${name}.mjpeg --frames 2 --plugin ./${name}.js`;
    await capture(folder, line, webcam(folder, "MJPG", jpegs));
    assertSameBytes(Deno.readFileSync(`${folder}/${name}.mjpeg`), concat(other, other));
  }
});

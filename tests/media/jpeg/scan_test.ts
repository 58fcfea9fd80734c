import assert from "node:assert/strict";
import * as fc from "fast-check";
import { missingJpegEnd } from "../../../media/jpeg/scan.ts";
import { run } from "../../support/cli.ts";
import { concat, jpegSamples } from "../../support/media.ts";

const noisy = async (options) =>
  (await run(`convert -seed 1 -size 99x75 plasma: -depth 8 ${options} jpeg:-`.split(" "))).bytes;

const [WEBCAM] = await jpegSamples();

/** The same picture twice over, with a restart marker between. */
function withRestart(jpeg) {
  const [frame, scan] = [0xc0, 0xda].map((marker) =>
    jpeg.findIndex((byte, at) => byte === 0xff && jpeg[at + 1] === marker)
  );
  const data = jpeg.subarray(scan + 2 + jpeg[scan + 3], -2);
  const interval = [0xff, 0xdd, 0, 4, 0, 160 / 16 * 120 / 8];
  const head = concat(jpeg.subarray(0, scan), interval, jpeg.subarray(scan, -2));
  head[frame + 6] = 240;
  return concat(head, [0xff, 0xd0], data, [0xff, 0xd9]);
}

const JPEGS = [
  WEBCAM,
  withRestart(await noisy("-resize 160x120! -sampling-factor 2x1")),
  await noisy("-sampling-factor 2x2"),
  await noisy("-sampling-factor 1x1 -quality 100"),
  await noisy("-colorspace Gray"),
];

Deno.test("the place of a missing end marker is found, with or without padding", () => {
  for (const jpeg of JPEGS) {
    const open = jpeg.subarray(0, -2);
    assert.equal(missingJpegEnd(open), open.length);
    assert.equal(missingJpegEnd(concat(open, new Uint8Array(500))), open.length);
  }
});

Deno.test("a JPEG that is cut off anywhere has no such place, even if zeros follow", async () => {
  const cuts = [fc.constantFrom(...JPEGS), fc.nat(), fc.constantFrom(0, 20_000)];
  await fc.assert(fc.property(...cuts, (jpeg, length, zeros) => {
    const cut = concat(jpeg.subarray(0, length % (jpeg.length - 5)), new Uint8Array(zeros));
    assert.equal(missingJpegEnd(cut), undefined);
  }));
});

Deno.test("false headers never lead past the data", async () => {
  const edits = fc.array(fc.tuple(fc.nat(700), fc.nat(255)), { maxLength: 6 });
  await fc.assert(fc.property(edits, (edits) => {
    const open = WEBCAM.slice(0, -2);
    for (const [at, byte] of edits) open[at] = byte;
    assert.ok([undefined, open.length].includes(missingJpegEnd(open)));
  }));
});

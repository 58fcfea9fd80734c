import assert from "node:assert/strict";
import * as fc from "fast-check";
import { readChannel } from "../../media/pixels/channels.ts";
import { toRgb } from "../../media/pixels/convert.ts";
import { findFormat } from "../../media/pixels/formats.ts";
import { applyPatch, isPatchable } from "../../media/pixels/patch.ts";
import { anyPatch, anyPicture, check, padded, RAW_FORMATS } from "../support/pixels.ts";

const FORMATS = RAW_FORMATS.filter(({ fourcc }) => isPatchable({ format: fourcc, field: "none" }));

const CASES = anyPicture(FORMATS).chain((picture) =>
  fc.tuple(fc.constant(picture), anyPatch(picture.width, picture.height))
);

const at = ({ data, step, stride }, x, y) => data[y * stride + x * step];
const covers = ({ x, y, width, height }, column, row) =>
  column >= x && column < x + width && row >= y && row < y + height;

Deno.test("a patch changes no sample outside it, in any format", async () => {
  await check(1000, CASES, ([picture, patch]) => {
    const patched = padded(picture, 4);
    applyPatch(patched, patch);
    for (const [index, { subsampling }] of findFormat(picture.format).channels.entries()) {
      const [before, after] = [picture, patched].map((one) => readChannel(one, index));
      for (let y = 0; y < before.height; y++) {
        for (let x = 0; x < before.width; x++) {
          if (index < 3 && covers(patch, x * subsampling.x, y * subsampling.y)) continue;
          assert.equal(at(after, x, y), at(before, x, y));
        }
      }
    }
  });
});

Deno.test("a patch shows as black and white, in any format and range", async () => {
  await check(1000, CASES, ([picture, patch]) => {
    const patched = padded(picture, 4);
    applyPatch(patched, patch);
    const { data, width } = toRgb(patched);
    const { subsampling, channels } = findFormat(picture.format);
    const tolerance = 2 + 2 * (256 >> Math.min(...channels.slice(0, 3).map(({ bits }) => bits)));
    // At the edge, chroma is shared with pixels outside.
    const [left, top] = [2 * subsampling.x - 2, 2 * subsampling.y - 2];
    for (let y = top; y < patch.height - top; y++) {
      for (let x = left; x < patch.width - left; x++) {
        const start = 3 * ((patch.y + y) * width + patch.x + x);
        for (const level of data.subarray(start, start + 3)) {
          assert.ok(Math.abs(level - at(patch, x, y)) <= tolerance, `${level} at ${x}, ${y}`);
        }
      }
    }
  });
});

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseUvcMetadata } from "../../v4l2/uvc_metadata.ts";

const seeded = { seed: 15, numRuns: 300 };
const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const header = fc.record({
  hostUs: fc.integer({ min: 0, max: 2 ** 42 }),
  hostSof: fc.nat(2047),
  flags: fc.nat(255),
  vendorBytes: fc.nat(200),
  pts: u32,
  stc: u32,
  sofField: fc.nat(0xffff),
});
const headers = fc.array(header, { minLength: 1, maxLength: 12 });

/** A block as the driver writes it: with the camera's length, but without the vendor's bytes. */
function encode({ hostUs, hostSof, flags, vendorBytes, pts, stc, sofField }) {
  const little = (value, count) =>
    Array.from({ length: count }, (_, i) => Number(BigInt(value) >> BigInt(8 * i) & 255n));
  const fields = [
    ...flags & 4 ? little(pts, 4) : [],
    ...flags & 8 ? [...little(stc, 4), ...little(sofField, 2)] : [],
  ];
  const host = [...little(hostUs * 1000 + 999, 8), ...little(hostSof, 2)];
  return [...host, 2 + fields.length + vendorBytes, flags, ...fields];
}

const meaning = ({ hostUs, hostSof, flags, pts, stc, sofField }) => ({
  hostUs,
  hostSof,
  pts: flags & 4 ? pts : undefined,
  stc: flags & 8 ? stc : undefined,
  deviceSof: flags & 8 ? sofField % 2048 : 0,
});

Deno.test("blocks are sized by their flags, wherever the buffer lies in memory", async () => {
  await fc.assert(
    fc.property(headers, fc.nat(7), (all, offset) => {
      const bytes = Uint8Array.from([...Array(offset).fill(255), ...all.flatMap(encode)]);
      assert.deepEqual(parseUvcMetadata(bytes.subarray(offset)), all.map(meaning));
    }),
    seeded,
  );
});

Deno.test("a block that is cut off is left out", async () => {
  await fc.assert(
    fc.property(headers, fc.nat(), (all, cut) => {
      const bytes = Uint8Array.from(all.flatMap(encode));
      const end = bytes.length - 1 - cut % encode(all.at(-1)).length;
      assert.deepEqual(parseUvcMetadata(bytes.subarray(0, end)), all.slice(0, -1).map(meaning));
    }),
    seeded,
  );
});

Deno.test("reading stops at a header that is too short for its flags", async () => {
  await fc.assert(
    fc.property(headers, header, fc.nat(), (all, damaged, length) => {
      const block = encode(damaged);
      block[10] = length % (block.length - 10);
      const sound = all.flatMap(encode);
      const bytes = Uint8Array.from([...sound, ...block, ...sound]);
      assert.deepEqual(parseUvcMetadata(bytes), all.map(meaning));
    }),
    seeded,
  );
});

Deno.test("any bytes can be read, and zeros are no blocks", async () => {
  let count = 0;
  await fc.assert(
    fc.property(fc.uint8Array({ maxLength: 200, size: "max" }), (bytes) => {
      const { length } = parseUvcMetadata(bytes);
      assert.ok(length <= bytes.length / 12);
      count += length;
    }),
    seeded,
  );
  assert.ok(count > 300);
  assert.deepEqual(parseUvcMetadata(new Uint8Array(10240)), []);
});

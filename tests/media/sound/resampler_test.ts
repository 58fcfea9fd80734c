import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Resampler } from "../../../media/sound/resampler.ts";

const AMPLITUDE = 20_000;
const sine = (cyclesPerFrame, position) =>
  AMPLITUDE * Math.sin(2 * Math.PI * cyclesPerFrame * position);
const tone = (cyclesPerFrame, length) =>
  Int16Array.from({ length }, (_, n) => Math.round(sine(cyclesPerFrame, n)));
const belowTone = (errors) =>
  10 * Math.log10(AMPLITUDE ** 2 / 2 / (errors.reduce((sum, e) => sum + e * e, 0) / errors.length));

Deno.test("a tone comes out clean at any ratio", () => {
  for (
    const [from, to, hertz, leastDb] of [
      [48_120, 48_000, 1000, 75],
      [47_880, 48_000, 15_000, 60],
      [16_000, 48_000, 3000, 65],
      [48_000, 16_000, 3000, 65],
      [44_100, 48_000, 1000, 75],
    ]
  ) {
    const resampler = new Resampler(1, from / to);
    resampler.write(tone(hertz / from, 20_000));
    resampler.position = 100;
    const errors = Array.from(
      resampler.read(5000, from / to),
      (sample, n) => sample - sine(hertz / from, 100 + n * from / to),
    );
    assert.ok(belowTone(errors) > leastDb, `${from} to ${to}: ${belowTone(errors)} dB`);
  }
});

Deno.test("what a lower rate cannot hold is removed, not folded back", () => {
  const resampler = new Resampler(1, 3);
  resampler.write(tone(10_000 / 48_000, 10_000));
  resampler.position = 100;
  assert.ok(belowTone([...resampler.read(3000, 3)]) > 65);
});

Deno.test("no click comes from how writes, reads and changes of ratio fall", async () => {
  const turn = fc.tuple(fc.nat(700), fc.nat(900), fc.integer({ min: -10_000, max: 10_000 }));
  const input = tone(0.02, 30_000);
  const property = (channels, turns) => {
    const gainOf = (channel) => [1, -1, 0][channel % 3];
    const resampler = new Resampler(channels, 1);
    let written = 0;
    for (const [writing, reading, ppm] of turns) {
      resampler.write(Int16Array.from(
        { length: writing * channels },
        (_, i) => input[written + Math.floor(i / channels)] * gainOf(i % channels),
      ));
      written += writing;
      const [start, step] = [resampler.position, 1 + ppm / 1e6];
      const frames = Math.min(reading, Math.floor((resampler.lastPosition - start) / step));
      resampler.read(Math.max(0, frames), step).forEach((sample, i) => {
        const position = start + Math.floor(i / channels) * step;
        const error = sample - sine(0.02, position) * gainOf(i % channels);
        assert.ok(position < 20 || Math.abs(error) < 8);
      });
    }
  };
  await fc.assert(
    fc.property(fc.integer({ min: 1, max: 5 }), fc.array(turn, { maxLength: 40 }), property),
    { seed: 4, numRuns: 60 },
  );
});

Deno.test("the loudest input is clipped, and never wraps", () => {
  // Signs that match the filter's lobes give the greatest sum there is.
  const input = Int16Array.from({ length: 200 }, (_, n) => {
    const distance = Math.abs(n - 100.5);
    return Math.sin(Math.PI * 0.94 * distance) > 0 ? 32767 : -32768;
  });
  for (const channels of [1, 2]) {
    const resampler = new Resampler(channels, 1);
    resampler.write(Int16Array.from({ length: 200 * channels }, (_, i) => input[i / channels | 0]));
    resampler.position = 100.5;
    assert.deepEqual([...resampler.read(1, 1)], Array(channels).fill(32767));
  }
});

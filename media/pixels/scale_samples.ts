// Scaling of one channel, at any depth and with no library.

import type { Samples } from "./samples.ts";
import type { Weights } from "./weights.ts";

/** Fills `to` with weighted means of `from`. */
export function scaleSamples(from: Samples, across: Weights, down: Weights, to: Samples): void {
  const left = across.firsts[0]!;
  const sums = new Float32Array(across.firsts.at(-1)! + across.shares.at(-1)!.length - left);
  const ends = new Int32Array(across.shares.length);
  across.shares.forEach(({ length }, x) => ends[x] = (ends[x - 1] ?? 0) + length);
  const shares = new Float32Array(ends.at(-1)!);
  across.shares.forEach((own, x) => shares.set(own, ends[x]! - own.length));
  const columns = { firsts: Int32Array.from(across.firsts, (first) => first - left), ends, shares };
  for (let y = 0; y < to.height; y++) {
    sums.fill(0);
    down.shares[y]!.forEach((share, tap) => {
      addRow(from, (down.firsts[y]! + tap) * from.stride + left * from.step, share, sums);
    });
    scaleRow(sums, columns, to, y * to.stride);
  }
}

/** Weights in flat arrays, which the inner loop reads faster. */
interface FlatWeights {
  readonly firsts: Int32Array;
  /** Where each sample's shares end. */
  readonly ends: Int32Array;
  readonly shares: Float32Array;
}

function addRow({ data, step }: Samples, read: number, share: number, sums: Float32Array): void {
  for (let x = 0; x < sums.length; x++, read += step) sums[x]! += share * data[read]!;
}

function scaleRow(sums: Float32Array, columns: FlatWeights, to: Samples, write: number): void {
  const { firsts, ends, shares } = columns;
  const { data, width, step } = to;
  for (let x = 0, tap = 0; x < width; x++, write += step) {
    let sum = 0.5;
    for (let read = firsts[x]!, end = ends[x]!; tap < end;) sum += shares[tap++]! * sums[read++]!;
    data[write] = sum;
  }
}

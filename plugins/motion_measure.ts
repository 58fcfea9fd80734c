// How much of a picture changed, leaving out sensor noise and changes of exposure.

import type { Frame } from "../capture/contract.ts";

/** A cell is this many shrunk pixels each way. Its mean has a quarter of their noise. */
const CELL = 4;
const LEAST_COLUMNS = 40;
const BLACK = 5;
const WHITE = 250;
/** No camera's response is a straight line, so a correction may be off by this share of itself. */
const SLACK = 0.35;

/** The mean brightness of each cell of a coarse grid. */
export function cellsOf(frame: Frame): Float32Array {
  const shrink = ([8, 4, 2] as const).find((by) => frame.width >= by * CELL * LEAST_COLUMNS) ?? 1;
  const { data, width, height } = frame.gray({ shrink });
  const columns = Math.floor(width / CELL);
  const rows = Math.floor(height / CELL);
  const cells = new Float32Array(columns * rows);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      cells[row * columns + column] = meanOfCell(data, (row * width + column) * CELL, width);
    }
  }
  return cells;
}

function meanOfCell(gray: Uint8Array, start: number, width: number): number {
  let sum = 0;
  for (let y = 0; y < CELL; y++) {
    for (let x = 0; x < CELL; x++) sum += gray[start + y * width + x]!;
  }
  return sum / (CELL * CELL);
}

/** The percentage of cells that changed by more than `threshold` and more than exposure explains. */
export function changedPercent(before: Float32Array, now: Float32Array, threshold: number): number {
  function countChanged(gain: number, offset: number): number {
    let changed = 0;
    for (let at = 0; at < now.length; at++) {
      const was = before[at]!;
      const expected = Math.max(0, Math.min(255, was * gain + offset));
      const excess = now[at]! - expected;
      // A clipped cell may have been brighter or darker than it looked.
      if (was >= WHITE && excess > 0 || was <= BLACK && excess < 0) continue;
      if (Math.abs(excess) > threshold + SLACK * Math.abs(expected - was)) changed++;
    }
    return changed;
  }

  const plain = countChanged(1, 0);
  if (plain === 0) return 0;
  // Exposure multiplies every level and a brightness control adds to it: allow for either.
  const gain = medianOf(before, now, (was, is) => is / was) ?? 1;
  const offset = medianOf(before, now, (was, is) => is - was) ?? 0;
  return 100 * Math.min(plain, countChanged(gain, 0), countChanged(1, offset)) / now.length;
}

/** The median of `change` over unclipped cells, if they are enough to speak for the picture. */
function medianOf(
  before: Float32Array,
  now: Float32Array,
  change: (was: number, is: number) => number,
): number | undefined {
  const changes = new Float32Array(now.length);
  let count = 0;
  for (let at = 0; at < now.length; at++) {
    const was = before[at]!, is = now[at]!;
    if (Math.min(was, is) > BLACK && Math.max(was, is) < WHITE) changes[count++] = change(was, is);
  }
  return count < now.length / 10 ? undefined : changes.subarray(0, count).sort()[count >> 1];
}

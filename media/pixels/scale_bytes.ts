// Scaling of a plane of 8-bit channels, by libyuv.
//
// libyuv's own scaler aliases at most ratios, and knows few layouts. So it only blends whole rows
// here, by our weights. Transposed, the columns are rows too, however the channels interleave.

import { blendRows, type RowBlend, transposeBytes } from "../../ffi/libyuv.ts";
import type { Channel } from "./layout.ts";
import type { Rows } from "./planes.ts";
import type { Weights } from "./weights.ts";

/** A channel of the plane, and how its columns are scaled. */
export interface ScaledChannel extends Pick<Channel, "offset" | "step"> {
  readonly across: Weights;
}

/** Kept, because fresh memory costs more than the scaling. */
const scratch = [new Uint8Array(), new Uint8Array()];
const blends = new WeakMap<Weights, RowBlend[]>();

/** Fills `to`. It takes `canBlendRows()`. */
export function scaleBytePlane(
  from: Rows,
  channels: readonly ScaledChannel[],
  down: Weights,
  to: Rows,
): void {
  const left = Math.min(...channels.map(({ across, step }) => across.firsts[0]! * step));
  const right = Math.max(
    ...channels.map(({ across: { firsts, shares }, offset, step }) =>
      offset + (firsts.at(-1)! + shares.at(-1)!.length - 1) * step + 1
    ),
  );
  const [width, height] = [right - left, to.rows];
  const rows = scratchRows(0, width, height);
  blendRows({ data: from.data.subarray(left), stride: from.stride }, blendsFor(down), rows, width);
  const columns = scratchRows(1, height, width);
  transposeBytes(rows, columns, width, height);

  const scaled = scratchRows(0, height, to.rowBytes);
  // Some bytes belong to no channel.
  scaled.data.fill(0);
  for (const { across, offset, step } of channels) {
    const stride = step * height;
    const source = { data: columns.data, stride, start: (offset - left) * height };
    const target = { data: scaled.data.subarray(offset * height), stride };
    blendRows(source, blendsFor(across), target, height);
  }
  transposeBytes(scaled, to, height, to.rowBytes);
}

function scratchRows(index: 0 | 1, stride: number, rows: number): Pick<Rows, "data" | "stride"> {
  if (scratch[index]!.length < stride * rows) scratch[index] = new Uint8Array(stride * rows);
  return { data: scratch[index]!.subarray(0, stride * rows), stride };
}

/** Each weighted mean as a balanced tree of blends of two rows, so that little is lost to rounding. */
function blendsFor(weights: Weights): RowBlend[] {
  const known = blends.get(weights);
  if (known) return known;
  const steps: RowBlend[] = [];
  const sum = (shares: readonly number[]): number => shares.reduce((sum, share) => sum + share);
  const blend = (first: number, shares: readonly number[], into: number, spare: number): void => {
    const half = shares.length >> 1;
    const [upper, lower] = [shares.slice(0, half), shares.slice(half)];
    if (upper.length > 1) blend(first, upper, spare, spare - 2);
    if (lower.length > 1) blend(first + half, lower, spare - 1, spare - 2);
    const fraction = half === 0 ? 0 : Math.min(255, Math.round(256 * sum(lower) / sum(shares)));
    const upperRow = upper.length > 1 ? spare : first;
    const lowerRow = lower.length > 1 ? spare - 1 : first + half;
    steps.push({ upperRow, lowerRow, fraction, into });
  };
  weights.shares.forEach((shares, place) => blend(weights.firsts[place]!, shares, place, -1));
  blends.set(weights, steps);
  return steps;
}

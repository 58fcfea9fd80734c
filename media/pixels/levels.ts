// Between sample depths, and between limited and full range.

import type { Colour } from "../picture.ts";

/** How a component's numbers are scaled. */
export interface Levels {
  readonly bits: number;
  readonly range: Colour["range"];
  /** Chroma is centred on half the scale; all else starts at black. */
  readonly isChroma?: boolean;
}

/** Eight bits from 0 to 255. */
export const FULL_BYTE: Levels = { bits: 8, range: "full" };

/** The number that stands for nothing, and the distance that stands for one. */
export function scaleOf({ bits, range, isChroma }: Levels): { zero: number; span: number } {
  const unit = 2 ** (bits - 8);
  if (range === "full") return { zero: isChroma ? 128 * unit : 0, span: 2 ** bits - 1 };
  return isChroma ? { zero: 128 * unit, span: 224 * unit } : { zero: 16 * unit, span: 219 * unit };
}

const tables = new Map<string, Uint16Array>();

/** The value at `to` of each value at `from`, or nothing when the two are the same. */
export function levelTable(from: Levels, to: Levels): Uint16Array | undefined {
  if (from.bits === to.bits && from.range === to.range) return undefined;
  const key = [from.bits, from.range, to.bits, to.range, from.isChroma].join();
  let table = tables.get(key);
  if (!table) {
    const [source, target, top] = [scaleOf(from), scaleOf(to), 2 ** to.bits - 1];
    table = new Uint16Array(2 ** from.bits).map((_, value) => {
      const scaled = (value - source.zero) / source.span * target.span + target.zero;
      return Math.min(top, Math.max(0, Math.round(scaled)));
    });
    tables.set(key, table);
  }
  return table;
}

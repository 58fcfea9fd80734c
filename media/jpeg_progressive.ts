// Steps through the scans of a progressive JPEG (annex G of ITU-T T.81), without making pixels.

import type { ScanCoding } from "./jpeg_headers.ts";
import type { HuffmanTable } from "./jpeg_huffman.ts";
import type { IntervalReader } from "./jpeg_interval.ts";
import { COEFFICIENTS } from "./jpeg_syntax.ts";

const LONGEST_RUN = 15;

/** One for each JPEG, since a scan that refines coefficients depends on those before it. */
export class ProgressiveReader {
  readonly #reader: IntervalReader;
  /** By the id of a component, a flag for each of its coefficients that is not zero. */
  readonly #nonzero = new Map<number, Uint8Array>();
  /** How many blocks, the current one included, have no further new coefficient in this scan. */
  #emptyBlocks = 0;

  constructor(reader: IntervalReader) {
    this.#reader = reader;
  }

  /** Steps over the coding units of one restart interval. False if they are damaged. */
  skipUnits(first: number, count: number, coding: ScanCoding): boolean {
    const { firstId, units, blocks, band: { from, to, isRefinement } } = coding;
    if (from > to || to >= COEFFICIENTS || (from > 0 && blocks.length > 1)) return false;
    if (from > 0 && !this.#nonzero.has(firstId)) {
      this.#nonzero.set(firstId, new Uint8Array(units * COEFFICIENTS));
    }
    const nonzero = this.#nonzero.get(firstId);
    this.#emptyBlocks = 0;
    for (let unit = first; unit < first + count; unit++) {
      for (const { dc, ac } of blocks) {
        const start = unit * COEFFICIENTS;
        const isSound = from === 0
          ? this.#skipDc(dc, isRefinement)
          : this.#skipAc(ac, nonzero!.subarray(start + from, start + to + 1), isRefinement);
        if (!isSound || this.#reader.isOverrun) return false;
      }
    }
    return true;
  }

  #skipDc(table: HuffmanTable, isRefinement: boolean): boolean {
    const size = isRefinement ? 1 : this.#reader.symbol(table);
    if (size === undefined || size > 15) return false;
    this.#reader.bits(size);
    return true;
  }

  #skipAc(table: HuffmanTable, nonzero: Uint8Array, isRefinement: boolean): boolean {
    const reader = this.#reader;
    let at = 0;
    // In a refinement, each coefficient that is known not to be zero has a bit, and is in no run.
    const passZeros = (zeros: number): void => {
      for (; at < nonzero.length; at++) {
        if (isRefinement && nonzero[at]) reader.bits(1);
        else if (zeros-- === 0) return;
      }
    };
    while (this.#emptyBlocks === 0 && at < nonzero.length) {
      const symbol = reader.symbol(table);
      if (symbol === undefined) return false;
      const [run, size] = [symbol >> 4, symbol & 15];
      if (size === 0 && run < LONGEST_RUN) {
        this.#emptyBlocks = (1 << run) + reader.bits(run);
        break;
      }
      reader.bits(size);
      passZeros(run);
      if (size > 0 && at >= nonzero.length) return false;
      if (size > 0) nonzero[at] = 1;
      at++;
    }
    if (this.#emptyBlocks > 0) {
      passZeros(COEFFICIENTS);
      this.#emptyBlocks--;
    }
    return true;
  }
}

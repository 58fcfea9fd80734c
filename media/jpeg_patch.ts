// Laying a small grey picture over part of a JPEG. Only the blocks under it are decoded and coded
// again: all others keep their coefficients, and as a rule their very bits.

import { joinBytes } from "./bytes.ts";
import { decodeBlock, encodeBlock } from "./jpeg_dct.ts";
import { type UnitGrid, unitGridOf } from "./jpeg_grid.ts";
import type { BlockCoding, JpegHeaders, ScanCoding } from "./jpeg_headers.ts";
import { huffmanTable, STANDARD_DEFINITIONS, STANDARD_HUFFMAN_TABLES } from "./jpeg_huffman.ts";
import type { IntervalReader } from "./jpeg_interval.ts";
import { readScans } from "./jpeg_scan.ts";
import {
  BLOCK_SIDE,
  COEFFICIENTS,
  END_OF_IMAGE,
  FILL,
  FIRST_RESTART,
  HUFFMAN_TABLES,
  START_OF_IMAGE,
  START_OF_SCAN,
} from "./jpeg_syntax.ts";
import { ScanWriter } from "./jpeg_writer.ts";
import { chromaUnder, type Patch } from "./pixels/patch.ts";

const writer = new ScanWriter();
const coefficients = new Int16Array(COEFFICIENTS);
const samples = new Float64Array(COEFFICIENTS);

/**
 * A JPEG that starts at the first byte, with the patch inside it and the standard Huffman tables.
 * Gives nothing if it is damaged, or is not one sequential scan of Y and any Cb and Cr.
 */
export function patchJpeg(jpeg: Uint8Array, patch: Patch): Uint8Array | undefined {
  let patcher: ScanPatcher | undefined;
  writer.begin();
  const { headers, damage } = readScans(jpeg, (headers, coding) => {
    patcher = new ScanPatcher(unitGridOf(headers), coding, patch);
    return (reader, first, count) => patcher!.passInterval(reader, first, first + count);
  });
  const scan = patcher && !damage && writer.bytes;
  return scan ? joinBytes([...segmentsFor(headers), scan]) : undefined;
}

/** Brightness takes the first of the standard tables, and colour the second. */
const tableFor = (component: number): number => Math.min(component, 1);

function withStandardTables(block: BlockCoding): BlockCoding {
  const table = (kind: number) =>
    huffmanTable(STANDARD_DEFINITIONS.get(kind | tableFor(block.component))!);
  return { ...block, dc: table(0x00), ac: table(0x10) };
}

/** All that comes before the coded data. */
function segmentsFor({ segments, components }: JpegHeaders): Uint8Array[] {
  const segment = (marker: number, body: Uint8Array) => {
    const length = body.length + 2;
    return [Uint8Array.of(FILL, marker, length >> 8, length), body];
  };
  const tables = components.flatMap(({ id }, n) => [id, 0x11 * tableFor(n)]);
  return [
    Uint8Array.of(FILL, START_OF_IMAGE),
    ...segments.flatMap(({ marker, body }) =>
      marker === HUFFMAN_TABLES ? [] : segment(marker, body)
    ),
    STANDARD_HUFFMAN_TABLES,
    ...segment(START_OF_SCAN, Uint8Array.of(components.length, ...tables, 0, COEFFICIENTS - 1, 0)),
  ];
}

/** Passes the coding units of one scan from a reader to the writer. */
class ScanPatcher {
  readonly #grid: UnitGrid;
  readonly #coding: ScanCoding;
  readonly #written: readonly BlockCoding[];
  /** Tables that were made for one picture lack the codes that the patch needs. */
  readonly #keepsTables: boolean;
  /** The patch in the samples of each component. */
  readonly #patches: readonly Patch[];

  constructor(grid: UnitGrid, coding: ScanCoding, patch: Patch) {
    this.#grid = grid;
    this.#coding = coding;
    this.#written = coding.blocks.map(withStandardTables);
    this.#keepsTables = coding.blocks.every(({ dc, ac }, n) =>
      dc === this.#written[n]!.dc && ac === this.#written[n]!.ac
    );
    this.#patches = grid.subsamplings.map((by, n) => n === 0 ? patch : chromaUnder(patch, by));
  }

  /** Passes the units from `first` up to `end`. False if they are damaged. */
  passInterval(reader: IntervalReader, first: number, end: number): boolean {
    const { units, interval } = this.#coding;
    for (let unit = first; unit < end;) {
      // A DC coefficient is coded as a step from the one before, which the patch may have changed.
      const isInStep = writer.dc.every((dc, n) => dc === reader.dc[n]);
      const count = isInStep ? Math.min(this.#nextCovered(unit), end) - unit : 0;
      if (!(count > 0 ? this.#keep(reader, count) : this.#recode(reader, unit))) return false;
      unit += count || 1;
    }
    writer.end(end < units ? FIRST_RESTART + first / interval % 8 : END_OF_IMAGE);
    return true;
  }

  /** The first unit from this one on that lies under the patch. */
  #nextCovered(unit: number): number {
    const { columns, width, height } = this.#grid;
    const patch = this.#patches[0]!;
    const isPast = unit % columns * width >= patch.x + patch.width;
    const row = Math.max(Math.floor(unit / columns) + Number(isPast), Math.floor(patch.y / height));
    if (row * height >= patch.y + patch.height) return Infinity;
    return Math.max(unit, row * columns + Math.floor(patch.x / width));
  }

  #keep(reader: IntervalReader, count: number): boolean {
    const { blocks } = this.#coding;
    let at = reader.position;
    if (!reader.skipUnits(count, blocks)) return false;
    writer.dc.set(reader.dc);
    if (this.#keepsTables) writer.copy(reader.data, at, reader.position);
    else {
      for (let n = 0; at < reader.position; n = (n + 1) % blocks.length) {
        at = writer.translate(reader.data, at, blocks[n]!, this.#written[n]!);
      }
    }
    return true;
  }

  #recode(reader: IntervalReader, unit: number): boolean {
    const { columns, width, height, corners, subsamplings } = this.#grid;
    const [left, top] = [unit % columns * width, Math.floor(unit / columns) * height];
    for (const [n, block] of this.#coding.blocks.entries()) {
      if (!reader.readBlock(block, coefficients)) return false;
      const [corner, by] = [corners[n]!, subsamplings[block.component]!];
      const [x, y] = [(left + corner.x) / by.x, (top + corner.y) / by.y];
      patchBlock(this.#patches[block.component]!, x, y, block);
      writer.writeBlock(this.#written[n]!, coefficients);
    }
    return true;
  }
}

/** Changes `coefficients`, if the patch covers some of the block that starts at this sample. */
function patchBlock(patch: Patch, left: number, top: number, block: BlockCoding): void {
  const x0 = Math.max(left, patch.x), x1 = Math.min(left + BLOCK_SIDE, patch.x + patch.width);
  const y0 = Math.max(top, patch.y), y1 = Math.min(top + BLOCK_SIDE, patch.y + patch.height);
  if (x0 >= x1 || y0 >= y1) return;
  const isCovered = (x1 - x0) * (y1 - y0) === COEFFICIENTS;
  // Grey has no colour to code.
  if (isCovered && block.component > 0) return void coefficients.fill(0);
  if (!isCovered) decodeBlock(coefficients, block.steps, samples);
  const { data, step, stride } = patch;
  for (let y = y0; y < y1; y++) {
    const from = (y - patch.y) * stride - patch.x * step, to = (y - top) * BLOCK_SIDE - left;
    for (let x = x0; x < x1; x++) samples[to + x] = data[from + x * step]!;
  }
  encodeBlock(samples, block.steps, coefficients);
}

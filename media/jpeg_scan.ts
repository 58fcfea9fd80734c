// Some cameras leave the end marker off every JPEG. Only counting its blocks tells such a picture
// from one that was cut off.

import { STANDARD_HUFFMAN_TABLES } from "./jpeg_huffman.ts";

const BASELINE_FRAME = 0xc0;
const HUFFMAN_TABLES = 0xc4;
const START_OF_IMAGE = 0xd8;
const START_OF_SCAN = 0xda;
const RESTART_INTERVAL = 0xdd;
const COEFFICIENTS = 64;
const LONGEST_CODE = 16;
const SIXTEEN_ZEROS = 0xf0;

/** The number of codes of each length, and then their symbols. */
type Table = Uint8Array;

interface Scan {
  /** The offset of its coded data. */
  readonly start: number;
  readonly units: number;
  readonly restartInterval: number;
  /** The tables for each block of a coding unit. */
  readonly blocks: readonly { readonly dc?: Table; readonly ac?: Table }[];
}

const uint16 = (bytes: Uint8Array, at: number): number => bytes[at]! << 8 | bytes[at + 1]!;

function addTables(tables: Map<number, Table>, body: Uint8Array): void {
  for (let at = 0, end; at < body.length; at = end) {
    const counts = body.subarray(at + 1, at + 1 + LONGEST_CODE);
    end = counts.reduce((sum, count) => sum + count, at + 1 + LONGEST_CODE);
    tables.set(body[at]!, body.subarray(at + 1, end));
  }
}

/** The first scan of a baseline JPEG, if it covers every component. */
function readHeaders(bytes: Uint8Array): Scan | undefined {
  if (bytes[0] !== 0xff || bytes[1] !== START_OF_IMAGE) return undefined;
  const tables = new Map<number, Table>();
  addTables(tables, STANDARD_HUFFMAN_TABLES.subarray(4));
  let frame: Uint8Array | undefined;
  let restartInterval = 0;
  for (let at = 2, end; bytes[at] === 0xff; at = end) {
    const marker = bytes[at + 1];
    end = marker === 0xff ? at + 1 : at + 2 + uint16(bytes, at + 2);
    const body = bytes.subarray(at + 4, end);
    if (marker === HUFFMAN_TABLES) addTables(tables, body);
    else if (marker === RESTART_INTERVAL) restartInterval = uint16(body, 0);
    else if (marker === BASELINE_FRAME) frame = body;
    else if (marker === START_OF_SCAN) {
      if (!frame || !body[0] || body[0] !== frame[5]) return undefined;
      return { start: end, restartInterval, ...layoutOf(frame, body, tables) };
    }
  }
  return undefined;
}

function layoutOf(
  frame: Uint8Array,
  scan: Uint8Array,
  tables: ReadonlyMap<number, Table>,
): Pick<Scan, "units" | "blocks"> {
  const components = Array.from({ length: scan[0]! }, (_, n) => {
    // A lone component is coded block by block, whatever sampling it states.
    const sampling = scan[0] === 1 ? 0x11 : frame[7 + 3 * n]!;
    const choice = scan[2 + 2 * n]!;
    const block = { dc: tables.get(choice >> 4), ac: tables.get(0x10 | choice & 15) };
    return { across: sampling >> 4, down: sampling & 15, block };
  });
  const unitsAlong = (pixels: number, side: "across" | "down"): number =>
    Math.ceil(pixels / 8 / Math.max(1, ...components.map((component) => component[side])));
  return {
    units: unitsAlong(uint16(frame, 3), "across") * unitsAlong(uint16(frame, 1), "down"),
    blocks: components.flatMap(({ across, down, block }) => Array(across * down).fill(block)),
  };
}

/** Steps through coded data without decoding it. */
class Reader {
  /** Turns false at a marker, a bad code or the end of the data. */
  isSound = true;
  #byte = 0;
  #bitsLeft = 0;

  constructor(readonly bytes: Uint8Array, public at: number) {}

  skipBlock(dc: Table, ac: Table): void {
    this.#skip(this.#symbol(dc));
    for (let position = 1; position < COEFFICIENTS && this.isSound;) {
      const symbol = this.#symbol(ac);
      if ((symbol & 15) === 0 && symbol !== SIXTEEN_ZEROS) return;
      this.#skip(symbol & 15);
      position += (symbol >> 4) + 1;
    }
  }

  skipRestartMarker(): void {
    this.isSound &&= this.bytes[this.at] === 0xff;
    this.at += 2;
    this.#bitsLeft = 0;
  }

  #symbol(table: Table): number {
    // `rank` is the code's place among those of its length.
    for (let length = 0, rank = 0, first = LONGEST_CODE; length < LONGEST_CODE; length++) {
      const count = table[length]!;
      rank = rank * 2 + this.#bit();
      if (rank < count) return table[first + rank] ?? 0;
      rank -= count;
      first += count;
    }
    this.isSound = false;
    return 0;
  }

  #skip(bits: number): void {
    while (bits-- > 0) this.#bit();
  }

  #bit(): number {
    if (this.#bitsLeft === 0) {
      if (this.at >= this.bytes.length) this.isSound = false;
      this.#byte = this.bytes[this.at++] ?? 0;
      if (this.#byte === 0xff && this.bytes[this.at++] !== 0) this.isSound = false;
      this.#bitsLeft = 8;
    }
    return this.#byte >> --this.#bitsLeft & 1;
  }
}

/** Where the end marker belongs in a JPEG that has all its blocks, and after them only zeros. */
export function missingJpegEnd(bytes: Uint8Array): number | undefined {
  const scan = readHeaders(bytes);
  if (!scan?.blocks.length) return undefined;
  // Zeros are valid codes, so padding would make up for what is cut off. One may be data.
  const dataEnd = bytes.findLastIndex((byte) => byte !== 0) + 1;
  const reader = new Reader(bytes.subarray(0, dataEnd + 1), scan.start);
  for (let unit = 0; unit < scan.units && reader.isSound; unit++) {
    if (unit > 0 && unit % scan.restartInterval === 0) reader.skipRestartMarker();
    for (const { dc, ac } of scan.blocks) {
      if (!dc || !ac) return undefined;
      reader.skipBlock(dc, ac);
    }
  }
  return reader.isSound && reader.at >= dataEnd ? reader.at : undefined;
}

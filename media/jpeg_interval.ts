// Steps through the Huffman codes between two markers of a JPEG, without making pixels.

import type { BlockCoding } from "./jpeg_headers.ts";
import type { HuffmanTable } from "./jpeg_huffman.ts";
import { FILL } from "./jpeg_syntax.ts";

const COEFFICIENTS = 64;
const SIXTEEN_ZEROS = 0xf0;
const LONGEST_DC_DIFFERENCE = 11;
/** More than the longest block takes, so that the end need be checked only between blocks. */
const SPARE_BYTES = 512;

/** Reads one restart interval after another, or a whole scan that has none. */
export class IntervalReader {
  /** The coded data without its stuffed zeros. */
  #bytes = new Uint8Array();
  #view = new DataView(this.#bytes.buffer);
  #length = 0;
  /** The position in bits. */
  #at = 0;
  /** The latest DC coefficient of each component. */
  readonly #dc = new Int32Array(4);

  /** Takes the coded data from `start` on, and gives the offset of the marker that ends it. */
  load(jpeg: Uint8Array, start: number): number {
    if (this.#bytes.length < jpeg.length + SPARE_BYTES) {
      this.#bytes = new Uint8Array(2 * jpeg.length + SPARE_BYTES);
      this.#view = new DataView(this.#bytes.buffer);
    }
    const bytes = this.#bytes;
    let length = 0;
    let at = start;
    for (const end = jpeg.length; at < end; at++) {
      const byte = jpeg[at]!;
      if (byte === FILL) {
        if (jpeg[at + 1] !== 0) break;
        at++;
      }
      bytes[length++] = byte;
    }
    this.#length = length;
    this.#at = 0;
    this.#dc.fill(0);
    return at;
  }

  /** The next symbol, or `undefined` at a code that the table lacks. */
  symbol(table: HuffmanTable): number | undefined {
    const code = table.decode(wordAt(this.#view, this.#at));
    this.#at += code >> 8;
    return code === 0 ? undefined : code & 255;
  }

  /** The next `count` bits, up to 16. */
  bits(count: number): number {
    const value = wordAt(this.#view, this.#at) >>> 16 >>> 16 - count;
    this.#at += count;
    return value;
  }

  /** Steps over sequential units. False at a bad code, an impossible block or the end of the data. */
  skipUnits(count: number, blocks: readonly BlockCoding[]): boolean {
    for (let unit = 0; unit < count; unit++) {
      for (let n = 0; n < blocks.length; n++) {
        if (!this.#skipBlock(blocks[n]!)) return false;
      }
      for (let n = 0; n < blocks.length; n++) {
        if (Math.abs(this.#dc[blocks[n]!.component]!) > blocks[n]!.dcLimit) return false;
      }
    }
    return true;
  }

  /** Whether more has been read than there is. */
  get isOverrun(): boolean {
    return this.#at > 8 * this.#length;
  }

  /** Whether whole bytes are left. */
  get hasSurplus(): boolean {
    return 8 * this.#length - this.#at >= 8;
  }

  /**
   * Whether the surplus is the picture's own end. Damage can make more blocks than it destroys, and
   * then the data goes on without padding, in whole coding units, right up to the marker.
   */
  continuesToMarker(blocks: readonly BlockCoding[]): boolean {
    const surplus = this.#bytes.subarray(this.#at + 7 >> 3, this.#length);
    if (this.#isPadded || surplus.every((byte) => byte === surplus[0])) return false;
    const start = this.#at;
    let isWhole = true;
    while (isWhole && this.hasSurplus) isWhole = blocks.every((block) => this.#skipBlock(block));
    const continues = isWhole && this.#isPadded;
    this.#at = start;
    return continues;
  }

  /** Whether the rest of the current byte is ones, as the standard asks after the last block. */
  get #isPadded(): boolean {
    const rest = (1 << (-this.#at & 7)) - 1;
    return (this.#bytes[this.#at >> 3]! & rest) === rest;
  }

  #skipBlock({ component, dc, ac }: BlockCoding): boolean {
    const view = this.#view;
    let at = this.#at;
    const first = dc.decode(wordAt(view, at));
    const size = first & 255;
    if (first === 0 || size > LONGEST_DC_DIFFERENCE) return false;
    at += first >> 8;
    if (size > 0) {
      const bits = wordAt(view, at) >>> 32 - size;
      this.#dc[component]! += bits >> size - 1 ? bits : bits + 1 - (1 << size);
      at += size;
    }
    for (let position = 1; position < COEFFICIENTS;) {
      const code = ac.decode(wordAt(view, at));
      at += (code >> 8) + (code & 15);
      position += (code >> 4 & 15) + 1;
      if ((code & 15) !== 0) {
        if (position > COEFFICIENTS) return false;
      } else if (code === 0) return false;
      else if ((code & 255) !== SIXTEEN_ZEROS) break;
    }
    this.#at = at;
    return !this.isOverrun;
  }
}

/** At least 25 bits from a position on, in the high end of a word. */
function wordAt(view: DataView, at: number): number {
  return view.getInt32(at >>> 3) << (at & 7);
}

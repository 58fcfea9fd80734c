/** The data ended inside a syntax element, or one is beyond what the standard allows. */
class H264SyntaxError extends Error {}

/** Reads the payload of a NAL unit bit by bit. */
export class BitReader {
  readonly #unit: Uint8Array;
  /** The offset of the next byte. */
  #at = 1;
  #byte = 0;
  #bitsLeft = 0;

  constructor(unit: Uint8Array) {
    this.#unit = unit;
  }

  flag(): boolean {
    if (this.#bitsLeft === 0) {
      const unit = this.#unit;
      // A 3 after two zeros is there only to keep start codes out.
      if (unit[this.#at] === 3 && unit[this.#at - 1] === 0 && unit[this.#at - 2] === 0) this.#at++;
      if (this.#at >= unit.length) throw new H264SyntaxError();
      this.#byte = unit[this.#at++]!;
      this.#bitsLeft = 8;
    }
    return (this.#byte >> --this.#bitsLeft & 1) === 1;
  }

  read(count: number): number {
    let value = 0;
    for (let i = 0; i < count; i++) value = 2 * value + Number(this.flag());
    return value;
  }

  /** An exponential Golomb code of at most `most`. */
  unsigned(most = 2 ** 32): number {
    let zeros = 0;
    while (!this.flag()) zeros++;
    const value = 2 ** zeros - 1 + this.read(zeros);
    if (value > most) throw new H264SyntaxError();
    return value;
  }

  signed(): number {
    const code = this.unsigned();
    return code % 2 ? (code + 1) / 2 : 0 - code / 2;
  }

  skipCodes(count: number): void {
    for (let i = 0; i < count; i++) this.unsigned();
  }
}

/** What `parse` gives, or `undefined` if the bits that it reads are cut off or impossible. */
export function unlessMalformed<Result>(parse: () => Result): Result | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof H264SyntaxError) return undefined;
    throw error;
  }
}

import type { Memory } from "../ffi/system.ts";

/** Plain memory that can be lent and recalled like a mapping. */
export class Block implements Memory {
  #buffer: ArrayBuffer;
  #isLent = false;

  constructor(readonly length: number, readonly address = 0n, readonly free = (): void => {}) {
    this.#buffer = new ArrayBuffer(length);
  }

  get bytes(): Uint8Array {
    return new Uint8Array(this.#buffer);
  }

  /** Plain memory can have only one detachable owner, so a second borrower gets a copy. */
  lend(): ArrayBuffer {
    if (this.#isLent) return this.#buffer.slice(0);
    this.#isLent = true;
    return this.#buffer;
  }

  recall(lent: ArrayBuffer): void {
    if (lent !== this.#buffer) return void (lent.detached || lent.transfer(0));
    this.#buffer = lent.detached ? new ArrayBuffer(this.length) : lent.transfer();
    this.#isLent = false;
  }
}

/** Stands in for pointers inside ioctl arguments. */
export class AddressSpace {
  readonly #targets = new Map<bigint, WeakRef<Uint8Array | Block>>();
  #last = 0n;

  allocate(length: number): Block {
    const address = this.#next();
    const block = new Block(length, address, () => void this.#targets.delete(address));
    this.#targets.set(address, new WeakRef(block));
    return block;
  }

  addressOf(bytes: Uint8Array): bigint {
    const address = this.#next();
    this.#targets.set(address, new WeakRef(bytes));
    return address;
  }

  bytesAt(address: bigint): Uint8Array | undefined {
    const target = this.#targets.get(address)?.deref();
    return target instanceof Uint8Array ? target : undefined;
  }

  blockAt(address: bigint): Block | undefined {
    const target = this.#targets.get(address)?.deref();
    return target instanceof Block ? target : undefined;
  }

  #next(): bigint {
    for (const [address, target] of this.#targets) {
      if (!target.deref()) this.#targets.delete(address);
    }
    return this.#last += 4096n;
  }
}

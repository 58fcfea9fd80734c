import { MAP, PROT } from "./abi.ts";
import { errno, libc } from "./libc.ts";
import { type Memory, SystemError } from "./system.ts";

const READ_WRITE = PROT.READ | PROT.WRITE;
const OWN_PAGES = MAP.PRIVATE | MAP.ANONYMOUS;
const MAP_FAILED = 2n ** 64n - 1n;

/** Memory from `mmap`: a device's when `fd` is given, else our own. */
export class Mapping implements Memory {
  readonly address: bigint;
  #pointer: Deno.PointerValue;
  /** Somebody transferred a view, so one exists that we cannot detach. */
  #escaped = false;
  #bytes: Uint8Array<ArrayBuffer> | undefined;

  constructor(readonly length: number, fd = -1, offset = 0) {
    const flags = fd < 0 ? OWN_PAGES : MAP.SHARED;
    this.#pointer = libc().mmap(null, BigInt(length), READ_WRITE, flags, fd, BigInt(offset));
    const failure = errno();
    this.address = BigInt.asUintN(64, Deno.UnsafePointer.value(this.#pointer));
    if (this.address === MAP_FAILED) throw new SystemError("mmap", failure);
  }

  get bytes(): Uint8Array {
    return this.#bytes ??= new Uint8Array(this.lend());
  }

  lend(): ArrayBuffer {
    if (!this.#pointer) throw new Error("The buffer is no longer mapped");
    return Deno.UnsafePointerView.getArrayBuffer(this.#pointer, this.length);
  }

  recall(lent: ArrayBuffer): void {
    if (lent.detached) this.#escaped = true;
    else lent.transfer(0);
  }

  free(): void {
    if (!this.#pointer) return;
    if (this.#bytes) this.recall(this.#bytes.buffer);
    this.#bytes = undefined;
    const length = BigInt(this.length);
    // Blank pages in its place let the device go, and keep an escaped view from crashing.
    if (this.#escaped) {
      libc().mmap(this.#pointer, length, READ_WRITE, OWN_PAGES | MAP.FIXED, -1, 0n);
    } else libc().munmap(this.#pointer, length);
    this.#pointer = null;
  }
}

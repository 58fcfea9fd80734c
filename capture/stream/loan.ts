import { V4capError } from "../../base/errors.ts";
import type { Pending } from "../../base/pending.ts";
import type { Plane } from "../../media/picture.ts";
import type { Buffer } from "../queue/buffer.ts";
import type { BufferBudget } from "./buffer_budget.ts";
import type { Pixels } from "./frame.ts";

/** Whom a buffer is borrowed from. */
export interface Lender {
  /** Without one, no loan outlasts its frame's turn. */
  readonly budget?: BufferBudget;
  /** Takes a buffer that nobody uses any more. */
  takeBack(buffer: Buffer): void;
}

/** Where a stream's filled buffers come from. */
export interface Supply extends Lender {
  /** Whether it has given its last. */
  readonly isSpent: boolean;
  /** The next one, or nothing if it is time to wait. */
  take(): Buffer | undefined;
}

/** A frame's right to a driver's buffer. No view is made until somebody looks at the pixels. */
export class Loan implements Pixels {
  readonly #lender: Lender;
  readonly #strides: readonly number[];
  #buffer: Buffer | undefined;
  #lent: ArrayBuffer[] | undefined;
  #planes: Plane[] | undefined;

  constructor(lender: Lender, buffer: Buffer, strides: readonly number[]) {
    this.#lender = lender;
    this.#buffer = buffer;
    this.#strides = strides;
    buffer.users++;
  }

  planes(): readonly Plane[] | undefined {
    this.#refuseIfTransferred();
    if (this.#planes || !this.#buffer) return this.#planes;
    const lent = this.#lent = this.#buffer.lend();
    return this.#planes = this.#buffer.planes.map(({ dataOffset, bytesUsed }, index) => ({
      data: new Uint8Array(lent[index]!, dataOffset, bytesUsed - dataOffset),
      stride: this.#strides[index]!,
    }));
  }

  share(): Loan | undefined {
    this.#refuseIfTransferred();
    if (!this.#buffer || !this.#lender.budget?.canLend()) return undefined;
    const loan = new Loan(this.#lender, this.#buffer, this.#strides);
    this.#lender.budget.addLoan(loan);
    return loan;
  }

  whenShareable(): Pending {
    return this.#lender.budget?.whenLendable();
  }

  dmabufs(): readonly number[] | undefined {
    return this.#buffer?.dmabufs();
  }

  release(): void {
    const buffer = this.#buffer;
    if (!buffer) return;
    if (this.#lent) buffer.recall(this.#lent);
    this.#buffer = this.#lent = this.#planes = undefined;
    this.#lender.budget?.removeLoan(this);
    if (--buffer.users === 0) this.#lender.takeBack(buffer);
  }

  #refuseIfTransferred(): void {
    if (!this.#lent?.[0]?.detached) return;
    throw new V4capError(
      "frame-released",
      "Cannot use a frame whose buffer a plugin has transferred: that memory is the camera's. " +
        "Transfer a copy, such as frame.data.slice().buffer",
    );
  }
}

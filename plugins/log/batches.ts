import { after } from "../../base/timer.ts";
import type { Destination } from "./format.ts";

/** Half of the promised second, so that the write itself has time too. */
const FLUSH_MS = 500;
const BATCH_CHARACTERS = 64 * 1024;
/** More than this behind, the capture waits for the log. */
const BACKLOG_BYTES = 16 * 2 ** 20;

const encoder = new TextEncoder();

/** Gathers lines and writes them in order, to a destination that the first line opens. */
export class Batches {
  readonly #open: () => Promise<Destination>;
  readonly #onError: (error: unknown) => void;
  #destination: Promise<Destination> | undefined;
  #written: Promise<void> = Promise.resolve();
  #failure: { error: unknown } | undefined;
  #text = "";
  #backlog = 0;
  #cancelFlush: (() => void) | undefined;

  constructor(open: () => Promise<Destination>, onError: (error: unknown) => void) {
    this.#open = open;
    this.#onError = onError;
  }

  get isOpen(): boolean {
    return this.#destination !== undefined;
  }

  /** Returns a promise only when the caller should wait. */
  add(lines: string): Promise<void> | undefined {
    this.#text += lines;
    if (!this.isOpen || this.#text.length >= BATCH_CHARACTERS) this.#flush();
    else this.#cancelFlush ??= after(FLUSH_MS, () => this.#flush());
    return this.#backlog > BACKLOG_BYTES ? this.#written : undefined;
  }

  async close(): Promise<void> {
    this.#flush();
    await this.#written;
    await (await this.#destination)?.close();
    if (this.#failure) throw this.#failure.error;
  }

  #flush(): void {
    this.#cancelFlush?.();
    this.#cancelFlush = undefined;
    const bytes = encoder.encode(this.#text);
    this.#text = "";
    this.#backlog += bytes.length;
    const destination = this.#destination ??= this.#open();
    this.#written = Promise.all([destination, this.#written])
      .then(([opened]) => this.#failure ? undefined : opened.write(bytes))
      .catch((error) => {
        if (!this.#failure) this.#onError(error);
        this.#failure ??= { error };
      })
      .finally(() => this.#backlog -= bytes.length);
  }
}

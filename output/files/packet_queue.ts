import { LIMITS } from "../../base/limits.ts";
import type { Pending } from "../../base/pending.ts";
import { totalLength } from "../../media/bytes.ts";
import { MOST_AT_ONCE } from "../../media/codecs/pool.ts";
import type { Shot, Writer } from "./writer.ts";

/** Hands shots to a writer in the order that they were added, however their encoding overlaps. */
export class ShotQueue {
  readonly #writer: Writer;
  readonly #onError: (error: unknown) => void;
  #last: Promise<void> = Promise.resolve();
  #length = 0;
  #encoding = 0;
  #encodedBytes = 0;
  #room: PromiseWithResolvers<void> | undefined;
  #failure: { readonly error: unknown } | undefined;

  constructor(writer: Writer, onError: (error: unknown) => void) {
    this.#writer = writer;
    this.#onError = onError;
  }

  get idleUs(): number {
    return this.#length > 0 ? 0 : this.#writer.idleUs;
  }

  /** Gives a promise to wait for while the encoder or the writer is too far behind. */
  add(shot: Shot | Promise<Shot>): Pending {
    const isNext = this.#length === 0 && !(shot instanceof Promise);
    const writing = isNext ? this.#write(shot) : this.#writeInTurn(Promise.resolve(shot));
    if (!writing) return undefined;
    this.#length++;
    this.#last = writing.then(() => {
      this.#length--;
      this.#offerRoom();
    });
    return this.#hasRoom() ? undefined : (this.#room ??= Promise.withResolvers()).promise;
  }

  /** Writes what waits and finishes the writer, after a failure too. Throws the first failure. */
  async finish(): Promise<void> {
    await this.#last;
    await this.#writer.finish().catch((error) => this.#failure ??= { error });
    if (this.#failure) throw this.#failure.error;
  }

  async #writeInTurn(encoding: Promise<Shot>): Promise<void> {
    const before = this.#last;
    this.#encoding++;
    const bytes = await encoding.then(({ packet }) => totalLength(packet.parts), () => 0);
    this.#encoding--;
    this.#encodedBytes += bytes;
    this.#offerRoom();
    await before;
    await encoding.then((shot) => this.#write(shot), (error) => this.#fail(error));
    this.#encodedBytes -= bytes;
  }

  #write(shot: Shot): Pending {
    if (this.#failure) return void shot.release();
    try {
      return this.#writer.write(shot)?.catch((error) => this.#fail(error, shot));
    } catch (error) {
      return void this.#fail(error, shot);
    }
  }

  #fail(error: unknown, shot?: Shot): void {
    shot?.release();
    if (this.#failure) return;
    this.#failure = { error };
    this.#onError(error);
  }

  #hasRoom(): boolean {
    const isFull = this.#encodedBytes + this.#writer.waiting > LIMITS.writeQueueBytes;
    return this.#length === 0 || (this.#encoding < MOST_AT_ONCE && !isFull);
  }

  #offerRoom(): void {
    if (!this.#room || !this.#hasRoom()) return;
    this.#room.resolve();
    this.#room = undefined;
  }
}

import type { AudioTrack, Packet } from "../../media/containers/track.ts";
import type { SoundStore } from "./sound_store.ts";

/** One file's sound: every sample from its first picture on, so that it is in step however it is read. */
export class FileSound {
  /** The next sample to be written. */
  position: number;
  readonly #store: SoundStore;
  readonly #first: number;
  readonly #startUs: number;
  /** The monotonic instant of the start of the run's timeline. */
  readonly #originUs: number;
  /** The parts that are silent, in order. */
  readonly #muted: { readonly from: number; readonly to: number }[] = [];

  constructor(
    store: SoundStore,
    { timeUs, instantUs }: { readonly timeUs: number; readonly instantUs: number },
  ) {
    this.#store = store;
    this.#startUs = timeUs;
    this.#originUs = instantUs - timeUs;
    this.position = this.#first = this.#positionAt(timeUs);
    store.readers.add(this);
  }

  instantOf(timeUs: number): number {
    return this.#originUs + timeUs;
  }

  mute(fromUs: number, toUs: number): void {
    this.#muted.push({ from: this.#positionAt(fromUs), to: this.#positionAt(toUs) });
  }

  /** The packets up to a time, as far as their samples have come. */
  *packetsUntil(timeUs: number): Generator<Packet<AudioTrack>> {
    const { track } = this.#store;
    const end = Math.min(this.#positionAt(timeUs), this.#store.end);
    while (this.position < end) {
      const { buffer, byteOffset, byteLength, length } = this.#next(end);
      const timeUs = this.#startUs + Math.round((this.position - this.#first) * 1e6 / track.rate);
      const parts = [new Uint8Array(buffer, byteOffset, byteLength)];
      this.position += length / track.channels;
      yield { track, timeUs, parts, keyframe: true, followsGap: false };
    }
  }

  /** Resolves once every sample up to a time has come. */
  until(timeUs: number): Promise<void> {
    return this.#store.until(this.#positionAt(timeUs));
  }

  close(): void {
    this.#store.readers.delete(this);
  }

  #positionAt(timeUs: number): number {
    return this.#store.positionAt(this.instantOf(timeUs));
  }

  #next(end: number): Int16Array {
    while (this.#muted[0] && this.#muted[0].to <= this.position) this.#muted.shift();
    const { from = end, to = end } = this.#muted[0] ?? {};
    return this.position < from
      ? this.#store.read(this.position, Math.min(from, end))
      : this.#store.silence(Math.min(to, end) - this.position);
  }
}

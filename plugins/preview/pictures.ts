import { messageOf } from "../../base/errors.ts";
import type { Frame } from "../../capture/contract.ts";
import { joinBytes } from "../../media/bytes.ts";
import { encodeJpeg } from "../../media/codecs/jpeg.ts";
import { cleanJpeg, jpegFields } from "../../media/jpeg_segments.ts";
import { findFormat } from "../../media/pixels/formats.ts";

/** A picture is followed by a rest this many times as long as it took: the capture comes first. */
const REST_FACTOR = 2;

type Viewer = (jpeg: Uint8Array | undefined) => void;

/**
 * JPEGs on demand. A frame is touched only while a viewer waits for one, so a viewer who is still
 * busy with the last picture misses frames, and costs nothing.
 */
export class LivePictures {
  /** Why there can be no pictures, if there cannot. */
  problem: string | undefined;
  readonly #quality: number;
  readonly #warn: (message: string) => void;
  readonly #waiters = new Set<Viewer>();
  #format = "";
  #isJpeg = false;
  #work: Promise<void> | undefined;
  #restsUntil = 0;

  constructor(quality: number, warn: (message: string) => void) {
    this.#quality = quality;
    this.#warn = warn;
  }

  /** The next picture; `undefined` when `signal` ends the wait first. */
  next(signal: AbortSignal): Promise<Uint8Array | undefined> {
    return new Promise((resolve) => {
      if (signal.aborted) return resolve(undefined);
      const waiter: Viewer = (jpeg) => {
        this.#waiters.delete(waiter);
        signal.removeEventListener("abort", giveUp);
        resolve(jpeg);
      };
      const giveUp = () => waiter(undefined);
      signal.addEventListener("abort", giveUp);
      this.#waiters.add(waiter);
    });
  }

  offer(frame: Frame): void {
    if (frame.format !== this.#format) this.#expect(frame.format);
    if (this.#waiters.size === 0 || this.problem || this.#work) return;
    const began = performance.now();
    if (began < this.#restsUntil) return;
    this.#work = this.#jpegOf(frame)
      .then((jpeg) => jpeg && this.#deliver(jpeg))
      .catch((error) => this.#warn(`The preview left out a picture: ${messageOf(error)}`))
      .finally(() => {
        const now = performance.now();
        this.#restsUntil = now + (now - began) * REST_FACTOR;
        this.#work = undefined;
      });
  }

  /** Waits until no frame's memory is in use. */
  async settle(): Promise<void> {
    await this.#work;
  }

  /** Ends every wait. */
  close(): void {
    this.#deliver(undefined);
  }

  #expect(format: string): void {
    const kind = findFormat(format)?.kind;
    this.#format = format;
    this.#isJpeg = kind === "jpeg";
    this.problem = kind === undefined || kind === "h264"
      ? `The preview cannot show ${format} frames: choose another format, such as MJPG or YUYV`
      : undefined;
    if (this.problem) this.#warn(this.problem);
  }

  async #jpegOf(frame: Frame): Promise<Uint8Array | undefined> {
    if (this.#isJpeg && !jpegFields(frame.data)) {
      const parts = cleanJpeg(frame.data);
      return parts && joinBytes(parts);
    }
    const held = frame.hold();
    try {
      return await encodeJpeg(held, this.#quality);
    } finally {
      held.release();
    }
  }

  #deliver(jpeg: Uint8Array | undefined): void {
    for (const waiter of [...this.#waiters]) waiter(jpeg);
  }
}

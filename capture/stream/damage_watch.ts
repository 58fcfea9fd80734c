import type { Frame } from "../contract.ts";

/** Tells when a stream has given nothing but damaged frames for too long, and what to try. */
export class DamageWatch {
  /** The first of the damaged frames since the last good one. */
  #first: Pick<Frame, "status" | "bytes" | "format" | "dequeuedUs"> | undefined;
  #count = 0;
  #haveOneStatus = true;
  #haveOneSize = true;
  #hasUsedFrame = false;

  /** What to try, where the damage has a pattern. A bad cable makes none. */
  get advice(): string | undefined {
    if (!this.#first || this.#count < 2 || !this.#haveOneStatus) return undefined;
    const { status, bytes, format } = this.#first;
    if (status === "short" && this.#haveOneSize && bytes > 0) {
      return `Each has ${bytes} bytes, too few for ${format} of that size. If the driver misstates ` +
        "the format or the stride, correct it with --assume format=… or --assume stride=…";
    }
    if (status !== "corrupt") return undefined;
    return `None can be decoded as ${format}. Check the cable, try another --format, ` +
      "or correct a misnamed format with --assume format=…";
  }

  restart(): void {
    this.#first = undefined;
  }

  /** Takes a frame after its turn, and tells whether the stream is to be given up. */
  isOver(frame: Frame, wasUsed: boolean, timeoutUs: number): boolean {
    const { status, bytes, format, dequeuedUs } = frame;
    if (status === "ok") {
      this.#hasUsedFrame ||= wasUsed;
      this.#first = undefined;
      return false;
    }
    if (!this.#first) [this.#count, this.#haveOneStatus, this.#haveOneSize] = [0, true, true];
    const first = this.#first ??= { status, bytes, format, dequeuedUs };
    this.#count++;
    this.#haveOneStatus &&= status === first.status;
    this.#haveOneSize &&= bytes === first.bytes;
    // A run that has produced nothing is over within the timeout, its one restart included.
    return dequeuedUs - first.dequeuedUs > timeoutUs / (this.#hasUsedFrame ? 1 : 2);
  }
}

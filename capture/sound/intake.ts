import { V4capError } from "../../base/errors.ts";
import { SystemError } from "../../ffi/system.ts";
import { type Aligned, Aligner } from "./aligner.ts";
import type { Microphone, MicrophoneOpener, SoundFormat, SoundLoss } from "./microphone.ts";

/** A microphone that gives nothing for this long is opened anew. */
const STALL_US = 1e6;
/** A sound server or a wireless headset takes a while to begin. */
const FIRST_STALL_US = 3e6;
const RETRY_US = 500_000;

/** Keeps a microphone open and drained, through overruns and replugging. */
export class SoundIntake {
  /** Those of the first opening, which later ones are converted to. */
  readonly format: SoundFormat;
  /** The microphone's latest name. */
  name: string;
  /** Why the silence that `read` gave last is there, if an opening has ended. */
  loss: SoundLoss | undefined;
  driftPpm: number | null = null;
  readonly #open: MicrophoneOpener;
  #microphone: Microphone | undefined;
  /** One for each opening with sound left, oldest first. */
  readonly #aligners: Aligner[] = [];
  /** When the microphone was opened or last gave frames. Unset until the poll after an opening. */
  #heardUs: number | undefined;
  #retryUs = 0;
  #opening: Promise<void> | undefined;
  #isClosed = false;

  constructor(microphone: Microphone, open: MicrophoneOpener) {
    this.format = { rate: microphone.rate, channels: microphone.channels };
    this.name = microphone.name;
    this.#open = open;
    this.#adopt(microphone);
  }

  /** Whether the microphone is open, and more stamps would help to know its clock. */
  get isInDoubt(): boolean {
    return this.#microphone !== undefined && this.#aligners.at(-1)!.isInDoubt;
  }

  /** Takes what the microphone has, or looks for it again. */
  poll(nowUs: number): void {
    if (this.#microphone) this.#drain(this.#microphone, nowUs);
    if (this.#microphone || this.#opening || nowUs < this.#retryUs) return;
    this.#retryUs = nowUs + RETRY_US;
    this.#opening = this.#reopen().finally(() => this.#opening = undefined);
  }

  /** Whether more sound from before an instant may yet come. */
  awaits(timeUs: number): boolean {
    return this.#microphone !== undefined && !this.#aligners.at(-1)!.reaches(timeUs);
  }

  /** As `Aligner.read`, across all openings. */
  read(timeUs: number, most: number, isDue: boolean): Aligned {
    while (this.#aligners[0]?.isSpent(timeUs)) {
      const spent = this.#aligners.shift()!;
      this.loss ??= spent.loss;
    }
    const next = this.#aligners[0]?.read(timeUs, most, isDue) ?? most;
    if (next instanceof Int16Array) this.loss = undefined;
    return next;
  }

  /** Resolves once an opening that was under way has been undone too. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#microphone?.close();
    this.#microphone = undefined;
    await this.#opening;
  }

  #adopt(microphone: Microphone): void {
    this.name = microphone.name;
    this.#microphone = microphone;
    this.#aligners.push(new Aligner(microphone, this.format));
    this.#heardUs = undefined;
  }

  #drain(microphone: Microphone, nowUs: number): void {
    const aligner = this.#aligners.at(-1)!;
    const reading = microphone.read();
    this.#heardUs ??= nowUs;
    if (typeof reading === "string") aligner.loss = reading;
    else if (reading.samples.length > 0) {
      aligner.write(reading);
      this.driftPpm = aligner.driftPpm ?? this.driftPpm;
      this.#heardUs = nowUs;
    } else if (nowUs - this.#heardUs > (aligner.isEmpty ? FIRST_STALL_US : STALL_US)) {
      aligner.loss = "no-data";
    }
    if (!aligner.loss) return;
    // Every loss is mended the same way, since the count of frames starts anew after each.
    microphone.close();
    this.#microphone = undefined;
  }

  async #reopen(): Promise<void> {
    try {
      const microphone = await this.#open(this.format);
      if (this.#isClosed) microphone.close();
      else this.#adopt(microphone);
    } catch (error) {
      if (!(error instanceof V4capError || error instanceof SystemError)) throw error;
    }
  }
}

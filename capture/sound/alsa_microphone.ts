import { ERRNO } from "../../ffi/abi.ts";
import { ESTRPIPE, Pcm, type PcmLayout } from "../../ffi/alsa.ts";
import { monotonicUs } from "../../ffi/clock.ts";
import { SystemError } from "../../ffi/system.ts";
import { SAMPLE_BYTES, toInt16 } from "../../media/sound/sample_formats.ts";
import type { Microphone, MicrophoneReading, SoundFormat, SoundLoss } from "./microphone.ts";

/** Plugins may hold the main thread for seconds. */
const BUFFER_US = 4e6;
/** Some devices, and sound servers, deliver only whole periods. */
const PERIOD_US = 20_000;

const LOSSES: ReadonlyMap<number, SoundLoss> = new Map([
  [ERRNO.EPIPE, "overrun"],
  [ESTRPIPE, "suspended"],
  [ERRNO.ENODEV, "disconnected"],
]);

/** An ALSA capture PCM. */
export class AlsaMicrophone implements Microphone {
  readonly name: string;
  readonly rate: number;
  readonly channels: number;
  /** The number of its sound card. A sound server has none. */
  readonly card: number | undefined;
  readonly #pcm: Pcm;
  readonly #format: PcmLayout["format"];
  #bytes = new Uint8Array();
  #lastReadUs = 0;

  private constructor(name: string, pcm: Pcm, layout: PcmLayout) {
    this.name = name;
    this.rate = layout.rate;
    this.channels = layout.channels;
    this.card = pcm.card();
    this.#pcm = pcm;
    this.#format = layout.format;
  }

  /** Only once libasound is loaded. Fails with a `SystemError`. */
  static async open(name: string, { rate, channels }: SoundFormat): Promise<AlsaMicrophone> {
    const pcm = await Pcm.open(name);
    try {
      const layout = await pcm.start({ rate, channels, bufferUs: BUFFER_US, periodUs: PERIOD_US });
      return new AlsaMicrophone(name, pcm, layout);
    } catch (error) {
      pcm.close();
      throw error;
    }
  }

  read(): MicrophoneReading | SoundLoss {
    try {
      return this.#read();
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      return LOSSES.get(error.errno) ?? "failed";
    }
  }

  close(): void {
    this.#pcm.close();
  }

  #read(): MicrophoneReading {
    const previousUs = this.#lastReadUs;
    this.#lastReadUs = monotonicUs();
    const { avail, delay, timestampUs } = this.#pcm.status();
    const nowUs = monotonicUs();
    const frameBytes = this.channels * SAMPLE_BYTES[this.#format];
    if (this.#bytes.length < avail * frameBytes) this.#bytes = new Uint8Array(avail * frameBytes);
    const frames = avail > 0 ? this.#pcm.read(this.#bytes, avail) : 0;
    const samples = toInt16(this.#bytes.subarray(0, frames * frameBytes), this.#format);
    // Only `delay` includes a sound server's latency. A card's is left aside: the driver reckons
    // it for the moment of the call, which is later than the stamp.
    if (this.card === undefined) {
      return { samples, timeUs: nowUs, pendingFrames: Math.max(avail, delay) - frames };
    }
    const isStamped = timestampUs > previousUs && timestampUs <= nowUs;
    return { samples, timeUs: isStamped ? timestampUs : nowUs, pendingFrames: avail - frames };
  }
}

import { V4capError } from "../../base/errors.ts";
import type { Ending, Summary } from "../../base/summary.ts";
import { after, sleep } from "../../base/timer.ts";
import { invalidValue, parseChoice } from "../../base/values.ts";
import { Chain } from "../../capture/run/chain.ts";
import { NO_LIMITS, type StreamLimits } from "../../capture/run/limits.ts";
import { endingFor } from "../../capture/run/run.ts";
import { Statistics } from "../../capture/run/statistics.ts";
import { monotonicUs } from "../../ffi/clock.ts";
import { OutputDevice } from "../../output/device/output_device.ts";
import { Sender, type SenderSettings } from "../../output/device/sender.ts";
import { parseSenderOptions } from "../device_output_options.ts";
import { parseLimits, parseMode } from "../options.ts";
import { supervisedSignal, supervisor } from "../supervision.ts";
import { type Clip, type ClipType, dataClip, detectType, rawClip, y4mClip } from "./clip.ts";
import { pictureFor, type PlayMode, rawShape, setFormatFor, settleRate } from "./device_format.ts";
import { type ClipInput, openInput } from "./input.ts";
import type { PlayOptions } from "./options.ts";
import { Schedule } from "./schedule.ts";

/** Time for the few frames that `write` leaves inside the driver, where they cannot be counted. */
const SHORTEST_LINGER_US = 150_000;
/** No timer runs for longer. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** One run of `play`. */
export class Playback {
  readonly #type: ClipType | undefined;
  readonly #mode: PlayMode;
  readonly #limits: StreamLimits;
  readonly #settings: SenderSettings;
  readonly #verbose: boolean | undefined;
  readonly #statistics = new Statistics();
  /** The user's way to end it. */
  readonly #signal: AbortSignal;
  /** Ends the wait for an input that is silent when the duration is over. */
  readonly #overdue = new AbortController();
  #ended: Ending | null = null;
  #failure: { readonly error: unknown } | undefined;
  #bytes = 0;

  constructor(options: PlayOptions) {
    const { format, size, fps, as } = options;
    const mode = parseMode({ format, size, fps });
    if (mode.size === "max") {
      throw invalidValue("--size", size, "the frames' size, such as 1280x720");
    }
    this.#mode = { ...mode, size: mode.size };
    this.#type = as === undefined ? undefined : parseChoice("--as", as, ["raw", "y4m"]);
    this.#limits = { ...NO_LIMITS, ...parseLimits(options) };
    this.#settings = parseSenderOptions("--io", options.io, this.#limits, options.buffers);
    this.#verbose = options.verbose ?? supervisor?.verbose;
    this.#signal = supervisedSignal(options.signal);
  }

  /** A `V4capError` from after the device was set up carries the summary. */
  async complete(selector: string | number | undefined, file: string): Promise<Summary> {
    let device: OutputDevice | undefined;
    const openDevice = async () =>
      device ??= await OutputDevice.open(selector, "any-output", this.#verbose);
    try {
      using input = await openInput(file, AbortSignal.any([this.#signal, this.#overdue.signal]));
      // A pipe may be silent for long, which is no reason to keep quiet about a wrong device.
      if (file === "-") await openDevice();
      const clip = await this.#clipOf(input, openDevice);
      await this.#show(clip, await openDevice());
    } catch (error) {
      if (error !== this.#signal.reason) throw device ? device.explain(error) : error;
      this.#ended = "signal";
    } finally {
      device?.close();
    }
    if (!this.#failure) return this.#summary();
    if (this.#failure.error instanceof V4capError) this.#failure.error.summary = this.#summary();
    throw this.#failure.error;
  }

  async #clipOf(input: ClipInput, openDevice: () => Promise<OutputDevice>): Promise<Clip> {
    if ((this.#type ?? await detectType(input)) === "y4m") return await y4mClip(input);
    const { format, size } = this.#mode;
    if (format && size) return rawClip(input, { format, ...size });
    const device = await openDevice();
    return device.takesPictures
      ? rawClip(input, rawShape(this.#mode, device))
      : dataClip(input, device.setDataFormat(format));
  }

  async #show(clip: Clip, device: OutputDevice): Promise<void> {
    const mostPlanes = this.#settings.io === "read" ? 1 : Infinity;
    const format = setFormatFor(clip, this.#mode, device, mostPlanes);
    const fps = settleRate(clip, this.#mode, device);
    const sender = new Sender(device, format, this.#settings, () => this.#signal.aborted);
    const fail = (error: unknown) => void (this.#failure ??= { error: device.explain(error) });
    const observers = supervisor ? [supervisor.observer(this.#limits)] : [];
    const host = { emit() {}, end() {}, fail, summary: () => this.#summary() };
    const chain = new Chain({ plugins: [], observers }, host);
    const { io, buffers: { length: buffers } } = sender.queue;
    await chain.start({ ...device.capabilities, ...format, device: device.path, io, fps, buffers });
    const schedule = new Schedule(1e6 / fps);
    await this.#sendAll(clip, sender, schedule).then((ending) => this.#ended = ending, fail);
    // The good frames before a damaged one are shown too.
    const error = this.#failure?.error;
    const isDeviceSound = !error || error instanceof V4capError && error.code === "invalid-input";
    if (isDeviceSound) await this.#linger(sender, schedule).catch(fail);
    sender.close();
    await chain.stop();
  }

  async #sendAll(clip: Clip, sender: Sender, schedule: Schedule): Promise<Ending> {
    const { frames, durationUs } = this.#limits;
    let cancelTimer: (() => void) | undefined;
    try {
      for await (const data of clip.frames()) {
        const dueUs = schedule.next(monotonicUs());
        // Half an interval keeps a frame that is due right at the end from counting by rounding.
        const isPastEnd = dueUs - schedule.startUs! + schedule.intervalUs / 2 >= durationUs;
        if (isPastEnd && this.#statistics.frames > 0) return "duration";
        if (durationUs / 1000 <= LONGEST_TIMER_MS) {
          cancelTimer ??= after(durationUs / 1000, () => this.#overdue.abort());
        }
        await this.#sleep(dueUs - monotonicUs());
        if (!await sender.send(pictureFor(clip, data, sender.format), dueUs)) return "signal";
        this.#count(data.length);
        if (this.#statistics.frames >= frames) return "frames";
      }
      return "end-of-stream";
    } catch (error) {
      if (error === this.#signal.reason) return "signal";
      if (error === this.#overdue.signal.reason) return "duration";
      throw error;
    } finally {
      cancelTimer?.();
    }
  }

  /** Lets the device show what it has, and the last frame for as long as any other. */
  async #linger(sender: Sender, { intervalUs }: Schedule): Promise<void> {
    if (this.#signal.aborted || this.#statistics.frames === 0) return;
    await sender.drain();
    // Ctrl-C only cuts this short.
    await this.#sleep(Math.max(intervalUs, SHORTEST_LINGER_US)).catch(() => {});
  }

  async #sleep(micros: number): Promise<void> {
    if (micros <= 0) return;
    await sleep(micros / 1000, this.#signal);
    this.#signal.throwIfAborted();
  }

  #count(bytes: number): void {
    const nowUs = monotonicUs();
    this.#bytes += bytes;
    this.#statistics.add({
      timeUs: nowUs,
      instantUs: nowUs,
      dequeuedUs: nowUs,
      timestampUs: null,
      clock: "monotonic",
      timing: "dequeue",
      dropped: 0,
      status: "ok",
    });
  }

  #summary(): Summary {
    return {
      ...this.#statistics.figures(),
      ended: this.#failure ? endingFor(this.#failure.error) : this.#ended,
      cause: null,
      plugin: null,
      driftPpm: null,
      file: null,
      files: 0,
      bytes: this.#bytes,
      sound: null,
      also: [],
    };
  }
}

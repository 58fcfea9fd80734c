import { V4capError } from "../../base/errors.ts";
import type { Ending, Summary } from "../../base/summary.ts";
import { invalidValue, parseChoice } from "../../base/values.ts";
import { Chain } from "../../capture/run/chain.ts";
import { parseLimits, parseMode, type StreamLimits } from "../options.ts";
import { parseSinkSettings, type SinkSettings } from "../device_output_options.ts";
import { Outlet } from "../../output/device/output_device.ts";
import { Sink } from "../../output/device/sender.ts";
import { Statistics } from "../../capture/run/statistics.ts";
import { supervisor } from "../../capture/supervision.ts";
import { monotonicUs } from "../../ffi/clock.ts";
import type { PlayOptions } from "../play.ts";
import { type Clip, type ClipType, detectType, rawClip, y4mClip } from "./clip.ts";
import { type ClipInput, openInput, unlessAborted } from "./input.ts";
import { intakeFor, pictureFor, type PlayMode, rawShape, settleRate } from "./intake.ts";
import { Schedule } from "./schedule.ts";

/** Time for the few frames that `write` leaves inside the driver, where they cannot be counted. */
const SHORTEST_LINGER_US = 150_000;
/** A longer timer would fire at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** One run of `play`. */
export class Playback {
  readonly #type: ClipType | undefined;
  readonly #mode: PlayMode;
  readonly #limits: StreamLimits;
  readonly #settings: SinkSettings;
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
    this.#limits = parseLimits(options);
    this.#settings = parseSinkSettings("--io", options.io, options);
    this.#verbose = options.verbose;
    const signals = [options.signal, supervisor?.signal];
    this.#signal = AbortSignal.any(signals.filter((one) => one !== undefined));
  }

  /** A `V4capError` from after the device was set up carries the summary. */
  async complete(device: string | number | undefined, file: string): Promise<Summary> {
    supervisor?.signal.throwIfAborted();
    let outlet: Outlet | undefined;
    const openOutlet = async () => outlet ??= await Outlet.open(device, "output", this.#verbose);
    try {
      using input = await openInput(file, AbortSignal.any([this.#signal, this.#overdue.signal]));
      // A pipe may be silent for long, which is no reason to keep quiet about a wrong device.
      if (file === "-") await openOutlet();
      const clip = await this.#clipOf(input, openOutlet);
      await this.#show(clip, await openOutlet());
    } catch (error) {
      if (error !== this.#signal.reason) throw outlet ? outlet.explain(error) : error;
      this.#ended = "signal";
    } finally {
      outlet?.[Symbol.dispose]();
    }
    if (!this.#failure) return this.#summary();
    if (this.#failure.error instanceof V4capError) this.#failure.error.summary = this.#summary();
    throw this.#failure.error;
  }

  async #clipOf(input: ClipInput, openOutlet: () => Promise<Outlet>): Promise<Clip> {
    if ((this.#type ?? await detectType(input)) === "y4m") return await y4mClip(input);
    const { format, size } = this.#mode;
    const shape = format && size ? { format, ...size } : rawShape(this.#mode, await openOutlet());
    return rawClip(input, shape);
  }

  async #show(clip: Clip, outlet: Outlet): Promise<void> {
    const mostPlanes = this.#settings.io === "read" ? 1 : Infinity;
    const format = outlet.setIntake(intakeFor(clip, this.#mode, outlet, mostPlanes));
    const fps = settleRate(clip, this.#mode, outlet);
    const sink = new Sink(outlet, format, this.#settings, () => this.#signal.aborted);
    const fail = (error: unknown) => void (this.#failure ??= { error: outlet.explain(error) });
    const observers = supervisor ? [supervisor.observer(this.#limits)] : [];
    const host = { emit() {}, end() {}, fail, summary: () => this.#summary() };
    const chain = new Chain({ plugins: [], observers }, host);
    const { io, buffers: { length: buffers } } = sink.queue;
    await chain.start({ ...outlet.capabilities, ...format, device: outlet.path, io, fps, buffers });
    const schedule = new Schedule(1e6 / fps);
    await this.#sendAll(clip, sink, schedule).then((ending) => this.#ended = ending, fail);
    // The good frames before a damaged one are shown too.
    const isDeviceSound = !this.#failure || this.#failureCode === "invalid-input";
    if (isDeviceSound) await this.#linger(sink, schedule).catch(fail);
    sink.close();
    await chain.stop();
  }

  async #sendAll(clip: Clip, sink: Sink, schedule: Schedule): Promise<Ending> {
    const { frames, durationUs } = this.#limits;
    let timer: ReturnType<typeof setTimeout> | undefined;
    try {
      for await (const data of clip.frames()) {
        const dueUs = schedule.next(monotonicUs());
        // Half an interval keeps a frame that is due right at the end from counting by rounding.
        const isPastEnd = dueUs - schedule.startUs! + schedule.intervalUs / 2 >= durationUs;
        if (isPastEnd && this.#statistics.frames > 0) return "duration";
        if (durationUs / 1000 <= LONGEST_TIMER_MS) {
          timer ??= setTimeout(() => this.#overdue.abort(), durationUs / 1000);
        }
        await this.#sleep(dueUs - monotonicUs());
        if (!await sink.send(pictureFor(clip, data, sink.format), dueUs)) return "signal";
        this.#count(data.length);
        if (this.#statistics.frames >= frames) return "frames";
      }
      return "end-of-stream";
    } catch (error) {
      if (error === this.#signal.reason) return "signal";
      if (error === this.#overdue.signal.reason) return "duration";
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Lets the device show what it has, and the last frame for as long as any other. */
  async #linger(sink: Sink, { intervalUs }: Schedule): Promise<void> {
    if (this.#signal.aborted || this.#statistics.frames === 0) return;
    await sink.drain();
    // Ctrl-C only cuts this short.
    await this.#sleep(Math.max(intervalUs, SHORTEST_LINGER_US)).catch(() => {});
  }

  async #sleep(micros: number): Promise<void> {
    if (micros <= 0) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(resolve, Math.ceil(micros / 1000));
    await unlessAborted(promise, this.#signal).finally(() => clearTimeout(timer));
  }

  #count(bytes: number): void {
    const nowUs = monotonicUs();
    this.#bytes += bytes;
    this.#statistics.add({
      timeUs: nowUs,
      dequeuedUs: nowUs,
      timestampUs: null,
      clock: "monotonic",
      timing: "dequeue",
      dropped: 0,
      status: "ok",
    });
  }

  get #failureCode(): string | undefined {
    return this.#failure?.error instanceof V4capError ? this.#failure.error.code : undefined;
  }

  #summary(): Summary {
    const code = this.#failureCode;
    const failure = code === "disconnected" || code === "stalled" ? code : "error";
    return {
      ...this.#statistics.figures(),
      ended: this.#failure ? failure : this.#ended,
      cause: null,
      plugin: null,
      file: null,
      files: 0,
      bytes: this.#bytes,
    };
  }
}

import { V4capError } from "../../base/errors.ts";
import { monotonicUs } from "../../ffi/clock.ts";
import { prepareDecoder } from "../../media/pixels/convert.ts";
import { explain, isGone } from "../../v4l2/explain.ts";
import type { Stream } from "../contract.ts";
import type { Device } from "../device/device.ts";
import { Feed, type Interruption } from "./pump.ts";
import { DEFAULT_TIMEOUT_US, type StreamLimits } from "../../jobs/options.ts";
import { PayloadInspector } from "./payload.ts";
import { openQueue } from "../queue/open_queue.ts";

/** One stretch of streaming in one mode. */
export interface Stretch {
  readonly stream: Stream;
  readonly feed: Feed;
  readonly inspector: PayloadInspector;
  readonly timeoutUs: number;
}

export interface StreamerHost {
  /** Whether somebody may ask a frame for its picture, which may need a decoder at hand. */
  readonly decodes: boolean;
  readonly mayBlock: boolean;
  emit(event: string, details?: Record<string, unknown>): void;
  /** Something may be ready. */
  wake(): void;
  /** Waits a little, and tells whether the run still goes on. */
  pause(): Promise<boolean>;
}

/** A stream that ran this long after a restart has earned another one. */
const HEALTHY_US = 60e6;

/** Starts a device's stream, and starts it again after what interrupts it. */
export class Streamer {
  current!: Stretch;
  readonly #device: Device;
  readonly #limits: StreamLimits;
  readonly #host: StreamerHost;
  /** Feeds that may still have frames out on loan. */
  #feeds: Feed[] = [];
  #restartedUs = -Infinity;

  constructor(device: Device, limits: StreamLimits, host: StreamerHost) {
    this.#device = device;
    this.#limits = limits;
    this.#host = host;
  }

  /** Gets the buffers. The device does not stream yet. */
  async allocate(): Promise<void> {
    const device = this.#device;
    if (device.handle.fd < 0) device.reopen();
    device.prepare();
    if (this.#limits.reconnect) device.remember();
    const format = device.format();
    if (this.#host.decodes) await prepareDecoder(format.format);
    const fps = device.fps();
    const intervalUs = fps ? 1e6 / fps : 0;
    const timeoutUs = this.#limits.timeoutUs ?? Math.max(DEFAULT_TIMEOUT_US, 10 * intervalUs);
    const { handle, capabilities, buffers } = device;
    const queue = openQueue(handle, capabilities, format, buffers);
    const feed = new Feed(handle, queue, {
      intervalUs,
      timeoutUs,
      maxBuffers: buffers.maxBuffers,
      // v4l2loopback writes over a buffer that is held; libcamerify names the wrong one after it.
      isCircular: /loopback|libcamera/i.test(capabilities.driver),
      mayBlock: this.#host.mayBlock,
      onChange: this.#host.wake,
      onResize: (count) => this.#host.emit("buffers", { count }),
    });
    this.#feeds = [...this.#feeds.filter(({ held }) => held.size > 0), feed];
    const stream = {
      device: device.path,
      driver: capabilities.driver,
      card: capabilities.card,
      io: queue.io,
      format: format.format,
      width: format.width,
      height: format.height,
      fps,
      buffers: queue.buffers.length,
      field: format.field,
      colour: format.colour,
    };
    this.current = { stream, feed, inspector: new PayloadInspector(format), timeoutUs };
  }

  start(): void {
    try {
      this.current.feed.start();
    } catch (error) {
      throw this.#device.refusalToStart(error) ?? error;
    }
    this.checkControls();
  }

  /** Some cameras forget their controls when the stream starts, or at its first frame. */
  checkControls(): void {
    for (const message of this.#device.controls.enforce(this.#device.handle)) {
      this.#host.emit("warning", { message });
    }
  }

  /** Gets the stream going again, and tells whether it is. Throws where there is no way to. */
  async recover(interruption: Interruption, onlyDamaged: boolean): Promise<boolean> {
    const error = interruption.kind === "failed" ? interruption.error : undefined;
    await this.#release();
    try {
      if (isGone(error)) throw error;
      if (interruption.kind === "source-change") return await this.#followSource();
      this.#host.emit("stalled");
      if (monotonicUs() - this.#restartedUs < HEALTHY_US) throw error ?? this.#stall(onlyDamaged);
      await this.#resume();
      this.#restartedUs = monotonicUs();
      this.#host.emit("restarted");
      return true;
    } catch (cause) {
      const failure = explain(cause, this.#device.path);
      if (!(failure instanceof V4capError)) throw failure;
      const isLost = failure.code === "disconnected" || failure.code === "no-device";
      if (isLost) this.#host.emit("disconnected");
      if (this.#limits.reconnect) return await this.#reconnect();
      throw failure;
    }
  }

  /** Ends the stream and every loan. */
  async close(): Promise<void> {
    for (const feed of this.#feeds.splice(0)) for (const loan of feed.held) loan.release();
    await this.#release();
  }

  async #release(): Promise<void> {
    const feed = this.current?.feed;
    await feed?.close();
    // Whoever needs the device next opens it again.
    if (feed?.queue.io === "read") this.#device.close();
  }

  async #resume(): Promise<void> {
    await this.allocate();
    try {
      this.start();
    } catch (error) {
      await this.#release();
      throw error;
    }
  }

  async #followSource(): Promise<boolean> {
    this.#host.emit("source-change");
    this.#device.followSource();
    const deadlineUs = this.#limits.reconnect ? Infinity : monotonicUs() + this.current.timeoutUs;
    for (let tries = 0;; tries++) {
      try {
        await this.#resume();
        return true;
      } catch (error) {
        const lacksSignal = error instanceof V4capError && error.code === "no-signal";
        if (!lacksSignal || monotonicUs() > deadlineUs) throw error;
        if (tries === 0) this.#host.emit("signal-lost");
        if (!await this.#host.pause()) return false;
      }
    }
  }

  async #reconnect(): Promise<boolean> {
    const lostUs = monotonicUs();
    this.#host.emit("reconnecting");
    // An open handle would keep the old number taken, and the kernel's memory with it.
    this.#device.close();
    while (await this.#host.pause()) {
      try {
        this.#device.reconnect();
        await this.#resume();
        this.#restartedUs = -Infinity;
        this.#host.emit("reconnected", {
          device: this.#device.path,
          gapUs: monotonicUs() - lostUs,
        });
        return true;
      } catch (cause) {
        this.#device.close();
        const failure = explain(cause, this.#device.path);
        if (!(failure instanceof V4capError)) throw failure;
        // Anything but absence may need somebody's help.
        if (failure.code === "disconnected" || failure.code === "no-device") continue;
        this.#host.emit("warning", { message: `${failure.message}. Still trying` });
      }
    }
    return false;
  }

  #stall(onlyDamaged: boolean): V4capError {
    const { path } = this.#device;
    const what = onlyDamaged ? "sent only damaged frames" : "stalled: it sent no frame";
    const wait = `for ${this.current.timeoutUs / 1e6} s, and restarting the stream did not help`;
    return new V4capError("stalled", `${path} ${what} ${wait}. ${this.#device.silenceAdvice()}`);
  }
}

import { prepareDecoder } from "../../media/codecs/jpeg_decoder.ts";
import { askForKeyframe } from "../../v4l2/keyframes.ts";
import { isCircular } from "../../v4l2/drivers.ts";
import type { Format } from "../../v4l2/format.ts";
import type { Stream } from "../contract.ts";
import type { Device } from "../device/device.ts";
import type { Queue } from "../queue/queue.ts";
import { assumedFormat } from "./assumptions.ts";
import { BufferBudget } from "./buffer_budget.ts";
import { isClaimed, queueFor } from "./camera_queue.ts";
import { Pump } from "./pump.ts";
import { watchSensor } from "./sensor_watch.ts";
import type { StreamSettings } from "./settings.ts";

export const DEFAULT_TIMEOUT_US = 5e6;

/** One `STREAMON` to `STREAMOFF`: a device's buffers in one mode, and the pump that moves them. */
export class ActiveStream {
  /** What plugins and the log are told of it. */
  readonly stream: Stream;
  readonly pump: Pump;
  readonly timeoutUs: number;
  readonly #device: Device;
  readonly #queue: Queue;
  readonly #settings: StreamSettings;
  readonly #cancel = (): void => this.pump.interrupt({ kind: "cancelled" });
  #endSensorWatch: (() => Promise<void>) | undefined;
  #state: "open" | "stopped" | "closed" = "open";

  /** Gets the buffers. The device does not stream yet. */
  static async open(device: Device, settings: StreamSettings): Promise<ActiveStream> {
    const stated = device.format();
    const format = assumedFormat(stated, settings.assume);
    if (settings.decodes) await prepareDecoder(format.format);
    const fps = device.fps();
    return new ActiveStream(
      device,
      format,
      fps,
      await queueFor(device, stated, fps, settings),
      settings,
    );
  }

  private constructor(
    device: Device,
    readonly format: Format,
    fps: number | null,
    queue: Queue,
    settings: StreamSettings,
  ) {
    const { handle, capabilities, buffers } = device;
    const intervalUs = fps ? 1e6 / fps : 0;
    const budget = new BufferBudget(queue, {
      intervalUs,
      maxBuffers: buffers.maxBuffers,
      isCircular: isCircular(capabilities),
      onResize: (count) => settings.emit("buffers", { count }),
    });
    this.#device = device;
    this.#queue = queue;
    this.#settings = settings;
    this.timeoutUs = settings.timeoutUs ?? Math.max(DEFAULT_TIMEOUT_US, 10 * intervalUs);
    this.pump = new Pump(handle, queue, budget, this.timeoutUs);
    this.stream = {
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
  }

  /** How fast the camera's own clock runs, where it is in use and that is known. */
  get driftPpm(): number | null {
    return this.#queue.driftPpm ?? null;
  }

  start(): void {
    const sensor = this.#device.pipeline?.sensor;
    this.#endSensorWatch = sensor && watchSensor(sensor, () => this.pump.followSource());
    try {
      this.pump.start();
    } catch (error) {
      throw this.#device.refusalToStart(error) ?? error;
    }
    this.#settings.signal.addEventListener("abort", this.#cancel);
    this.enforceControls();
  }

  /** Some cameras forget their controls when the stream starts, or at its first frame. */
  enforceControls(): void {
    try {
      for (const message of this.#device.controls.enforce(this.#device)) {
        this.#settings.emit("warning", { message });
      }
    } catch (error) {
      this.pump.interrupt({ kind: "failed", error });
    }
  }

  askForKeyframe(): void {
    askForKeyframe(this.#device.handle);
  }

  /** Frames that are held stay valid. */
  async stop(): Promise<void> {
    if (this.#state !== "open") return;
    this.#state = "stopped";
    this.#settings.signal.removeEventListener("abort", this.#cancel);
    await Promise.all([this.pump.stop(), this.#endSensorWatch?.()]);
  }

  async close(): Promise<void> {
    await this.stop();
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.pump.close();
    // Whoever needs the device next opens it again.
    if (this.#queue.endsWithHandle || isClaimed(this.#device)) this.#device.close();
  }
}

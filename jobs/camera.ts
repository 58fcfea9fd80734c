import { V4capError } from "../base/errors.ts";
import type { Summary } from "../base/summary.ts";
import { listControls } from "../v4l2/controls.ts";
import { explain } from "../v4l2/explain.ts";
import type { Frame } from "../capture/contract.ts";
import { findControl } from "../capture/device/control_names.ts";
import {
  type Control,
  type ControlValue,
  reportControl,
} from "../capture/device/control_report.ts";
import { Device } from "../capture/device/device.ts";
import { describeDevice, type DeviceInfo, type Mode, modeOf } from "../capture/device/info.ts";
import { type Address, locate } from "../capture/device/node.ts";
import {
  type CameraOptions,
  checkOptions,
  type ControlSetting,
  type OpenOptions,
  parseLimits,
  type StreamLimits,
  type StreamOptions,
} from "./options.ts";
import { Run, type RunSettings } from "../capture/run/run.ts";
import { FrameSource } from "../capture/stream/frame_source.ts";
import { openCameras, supervisor } from "../capture/supervision.ts";

/** An open camera. It streams only during `frames`, `snap`, `record` or `watch`, one at a time. */
export interface Camera extends AsyncDisposable {
  /** The device's path. */
  readonly path: string;
  /** The camera's name. */
  readonly name: string;
  /** The format, size and rate that it is set to. */
  readonly mode: Mode;
  /** All that it tells about itself. */
  info(): Promise<DeviceInfo>;
  /** Changes the mode, input, buffers or controls between captures. */
  configure(options: CameraOptions): Promise<void>;
  /** Every control, with its range and value. */
  controls(): Promise<Control[]>;
  /** One control's value; `null` if it cannot be read. */
  get(name: string): Promise<ControlValue | null>;
  /** Sets controls, also during a capture. A value out of range is refused, never clamped. */
  set(values: Readonly<Record<string, ControlSetting>>): Promise<void>;
  /** The good frames. Each is valid until the loop asks for the next. */
  frames(options?: StreamOptions): AsyncGenerator<Frame, void, undefined>;
  /** Finishes a capture that is going on, and lets the device go. */
  close(): Promise<void>;
}

/** What is streaming from a camera. */
interface Activity {
  /** Resolves once it has ended. */
  finish(): Promise<unknown>;
}

export class OpenCamera implements Camera {
  readonly #device: Device;
  readonly #defaults: StreamOptions;
  #activity: Activity | undefined;
  #isClosed = false;

  /** `accepts` tells which formats are of use, where the options leave a choice. */
  constructor(address: Address, options: OpenOptions, accepts?: (format: string) => boolean) {
    this.#device = new Device(address);
    this.#defaults = options;
    try {
      this.#use((device) => device.configure(options, accepts));
    } catch (error) {
      this.#device.close();
      throw error;
    }
    openCameras.add(this);
  }

  get path(): string {
    return this.#device.path;
  }

  get name(): string {
    return this.#device.capabilities.card;
  }

  get mode(): Mode {
    return this.#use((device) => modeOf(device.format(), device.fps()));
  }

  /** For a node that gives no ordinary pictures: advice that names the one that does. */
  cameraAdvice(): string | undefined {
    return this.#device.capabilities.role === "camera" ? undefined : this.#device.cameraAdvice();
  }

  info(): Promise<DeviceInfo> {
    return this.#later(describeDevice);
  }

  configure(options: CameraOptions, accepts?: (format: string) => boolean): Promise<void> {
    return this.#later((device) => {
      this.#checkIdle();
      device.configure(options, accepts);
    });
  }

  controls(): Promise<Control[]> {
    return this.#later(({ handle }) => {
      return listControls(handle).map((control) => reportControl(handle, control));
    });
  }

  get(name: string): Promise<ControlValue | null> {
    return this.#later(({ handle }) => {
      return reportControl(handle, findControl(listControls(handle), name, handle.path)).value;
    });
  }

  set(values: Readonly<Record<string, ControlSetting>>): Promise<void> {
    return this.#later(({ controls, handle }) => controls.set(handle, values));
  }

  async *frames(options: StreamOptions = {}): AsyncGenerator<Frame, void, undefined> {
    const limits = this.#limitsFor(options);
    const source = new FrameSource(this.#device, { limits, decodes: true, emit() {} });
    let step: Promise<unknown> = source.open().then(() => source.start());
    let frame: ReturnType<FrameSource["take"]>;
    // The loop's body may be the one that closes the camera, so this cannot wait for the loop.
    const finish = async (): Promise<void> => {
      source.end("signal");
      await step.catch(() => {});
      frame?.release();
      await source.close();
      if (this.#activity === activity) this.#activity = undefined;
    };
    const activity = this.#activity = { finish };
    try {
      await step;
      while (await (step = source.wait())) {
        while ((frame = source.take())) {
          if (frame.status === "ok") yield frame;
          frame.release();
        }
      }
    } finally {
      if (this.#activity === activity) await finish();
    }
  }

  /** Streams through a chain of plugins. */
  async run(options: StreamOptions, settings: Omit<RunSettings, "limits">): Promise<Summary> {
    const limits = this.#limitsFor(options);
    const observers = [...settings.observers, ...supervisor ? [supervisor.observer(limits)] : []];
    const run = new Run(this.#device, {
      ...settings,
      observers,
      limits,
      ownsThread: supervisor?.ownsThread,
    });
    const completion = run.complete();
    this.#activity = {
      finish() {
        run.cancel();
        // Its failure belongs to whoever started it.
        return completion.catch(() => {});
      },
    };
    try {
      return await completion;
    } finally {
      this.#activity = undefined;
    }
  }

  /** Whether the options that the camera was opened with say how many frames to skip. */
  get skips(): boolean {
    return this.#defaults.skip !== undefined;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#activity?.finish();
    this.#device.close();
    openCameras.delete(this);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #limitsFor(options: StreamOptions): StreamLimits {
    this.#checkIdle();
    // After Ctrl-C, a script's next capture is where it stops.
    supervisor?.signal.throwIfAborted();
    const signals = [options.signal, this.#defaults.signal, supervisor?.signal];
    const signal = AbortSignal.any(signals.filter((one) => one !== undefined));
    return { ...parseLimits(options, this.#defaults), signal };
  }

  #checkOpen(): void {
    if (!this.#isClosed) return;
    throw new V4capError("invalid-option", `Cannot use ${this.path}: it is closed. Open it again`);
  }

  #checkIdle(): void {
    this.#checkOpen();
    if (!this.#activity) return;
    const message = `Cannot use ${this.path}: it is capturing. Await or abort that capture first`;
    throw new V4capError("device-busy", message);
  }

  #use<T>(action: (device: Device) => T): T {
    this.#checkOpen();
    const device = this.#device;
    try {
      if (device.handle.fd < 0 && this.#activity) {
        throw new V4capError("disconnected", `Cannot use ${this.path}: it has not come back yet`);
      }
      if (device.handle.fd < 0) device.reopen();
      return action(device);
    } catch (error) {
      throw explain(error, this.path);
    }
  }

  #later<T>(action: (device: Device) => T): Promise<T> {
    return Promise.try(() => this.#use(action));
  }
}

/**
 * Opens a camera and sets it up.
 *
 * ```ts
 * import { open } from "v4cap";
 *
 * await using camera = await open("virtual", { size: "1280x720" });
 * for await (const frame of camera.frames({ frames: 3 })) console.log(frame.utc, frame.bytes);
 * ```
 *
 * @param device A path, a number, part of a name, `serial:…`, `port:…` or `"virtual"`.
 *   Default: the first real camera.
 * @param options Those about streaming are the defaults of every capture from this camera.
 */
export async function open(device?: string | number, options: OpenOptions = {}): Promise<Camera> {
  checkOptions(options);
  return new OpenCamera(await locate(device, options.verbose), options);
}

import { V4capError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import type { Frame, FrameRecord, PluginContext, Stream } from "../../capture/contract.ts";
import type { Buffer } from "../../capture/queue/buffer.ts";
import { CapturedFrame } from "../../capture/stream/frame.ts";
import { Loan } from "../../capture/stream/loan.ts";
import { PayloadInspector } from "../../capture/stream/payload.ts";
import { BUF_FLAG } from "../../v4l2/abi.ts";
import { captureTypes } from "../../v4l2/capabilities.ts";
import { stopEncoder } from "../../v4l2/codec.ts";
import { type Format, getFormat, setFormat } from "../../v4l2/format.ts";
import { type FormatDescription, rateOf, setRate, type Size } from "../../v4l2/modes.ts";
import type { OutputDevice } from "./output_device.ts";
import { Results } from "./results.ts";
import { Sender, type SenderSettings, stampOf } from "./sender.ts";

export interface ConversionSettings extends SenderSettings, Pick<PluginContext, "warn" | "fail"> {
  /** What the device is to make. */
  readonly product: FormatDescription;
  /** Gets each frame that comes out, which is valid until this is done with it. */
  deliver(frame: Frame): unknown;
}

/** Pictures of one size on their way through a memory-to-memory device. */
export class Conversion {
  /** Of the pictures that go in. */
  readonly size: Size;
  /** Of those that come out. */
  readonly format: Format;
  readonly #device: OutputDevice;
  readonly #settings: ConversionSettings;
  readonly #sender: Sender;
  readonly #results: Results;
  readonly #inspector: PayloadInspector;
  /** The frames that are inside the device, by the stamp that it copies to their results. */
  readonly #inside = new Map<number, FrameRecord>();
  #lastOut: FrameRecord | undefined;
  #lastStampUs = 0;
  #collecting: Promise<void> | undefined;

  constructor(device: OutputDevice, stream: Stream, settings: ConversionSettings) {
    const { format, input } = negotiate(device, stream, settings.product);
    this.size = { width: stream.width, height: stream.height };
    this.format = format;
    this.#device = device;
    this.#settings = settings;
    this.#inspector = new PayloadInspector(format);
    this.#sender = new Sender(device, input, settings);
    try {
      this.#results = new Results(device, format, settings);
    } catch (error) {
      this.#sender.close();
      throw error;
    }
  }

  async send(frame: Frame): Promise<void> {
    this.#collecting ??= this.#collect();
    // A plugin may pass one frame on twice, and each result needs a stamp of its own.
    const stampUs = this.#lastStampUs = Math.max(stampOf(frame), this.#lastStampUs + 1);
    this.#inside.set(stampUs, frame);
    // An encoder may leave frames out to hold its bit rate, and never says which.
    if (this.#inside.size > LIMITS.buffers) this.#inside.delete(this.#inside.keys().next().value!);
    try {
      await this.#sender.send(frame, stampUs);
    } catch (error) {
      this.#inside.delete(stampUs);
      throw error;
    }
  }

  /** Delivers all that is still inside the device, and frees its buffers. */
  async finish(): Promise<void> {
    let endsWithLast = false;
    try {
      endsWithLast = this.#collecting !== undefined && stopEncoder(this.#device.handle);
    } finally {
      this.#results.endWhen(() => !endsWithLast && this.#inside.size === 0);
      await this.#collecting;
      this.#sender.close();
      this.#results.close();
    }
  }

  async #collect(): Promise<void> {
    try {
      for await (const buffer of this.#results.buffers()) await this.#deliver(buffer);
    } catch (error) {
      this.#settings.fail(this.#device.explain(error));
    }
  }

  async #deliver(buffer: Buffer): Promise<void> {
    const { bytesUsed, dataOffset } = buffer.planes[0]!;
    if (buffer.flags & BUF_FLAG.LAST && bytesUsed <= dataOffset) return;
    const original = this.#originalOf(buffer);
    const status = this.#inspector.inspect(buffer);
    if (!original || status !== "ok") {
      this.#settings.warn(`${this.#device.path} gives damaged frames, which are left out`);
      return this.#results.takeBack(buffer);
    }
    const { headers, strides } = this.#inspector;
    const pixels = new Loan(this.#results, buffer, strides);
    const frame = new CapturedFrame(original, { ...this.format, headers }, pixels);
    frame.field = this.format.field;
    try {
      await this.#settings.deliver(frame);
    } catch (error) {
      this.#settings.fail(error);
    }
    frame.release();
  }

  #originalOf({ flags, timestampUs }: Buffer): FrameRecord | undefined {
    const isCopied = (flags & BUF_FLAG.TIMESTAMP_MASK) === BUF_FLAG.TIMESTAMP_COPY;
    const stampUs = isCopied ? timestampUs! : this.#inside.keys().next().value ?? 0;
    // Headers may come in a buffer of their own, with the stamp of a picture or with none.
    this.#lastOut = this.#inside.get(stampUs) ?? this.#lastOut;
    this.#inside.delete(stampUs);
    return this.#lastOut ?? this.#inside.values().next().value;
  }
}

/** Sets both sides, the product first: an encoder's choice of it resets the other side. */
function negotiate(
  device: OutputDevice,
  stream: Stream,
  product: FormatDescription,
): { input: Format; format: Format } {
  const { handle, capabilities, path } = device;
  const { width, height, fps } = stream;
  const type = captureTypes(capabilities)[0]!;
  setFormat(handle, { type, format: product.format, width, height });
  const input = device.setFormat(stream);
  if (fps) setRate(handle, device.type, rateOf(fps));
  const format = getFormat(handle, type);
  if (format.format !== product.format) {
    const cause = `it makes ${format.format} of ${stream.format}. Try another --format`;
    throw new V4capError("unsupported", `Cannot get ${product.format} from ${path}: ${cause}`);
  }
  if (!product.compressed) return { input, format };
  // An encoder states its padded size, and perhaps a stride although there are no rows.
  const planes = format.planes.map(({ size }) => ({ size, stride: 0 }));
  return { input, format: { ...format, width, height, planes } };
}

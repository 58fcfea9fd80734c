// A video node as the end of a link: which of its formats go with a format on the bus.

import { findFormat } from "../../../media/pixels/formats.ts";
import { CAP, FIELD } from "../../../v4l2/abi.ts";
import { type Capabilities, captureTypes } from "../../../v4l2/capabilities.ts";
import { colourOf } from "../../../v4l2/colour.ts";
import {
  fieldName,
  type Format,
  type FormatRequest,
  getFormat,
  setFormat,
  tryFormat,
} from "../../../v4l2/format.ts";
import type { Handle } from "../../../v4l2/handle.ts";
import { listFormats } from "../../../v4l2/modes.ts";
import { busCodeName, type BusFormat } from "../../../v4l2/subdev.ts";

/** How a bus format that is not Bayer lies in memory if nothing converts it. */
const IN_MEMORY: Readonly<Record<string, readonly string[]>> = {
  RGB565: ["RGBP", "RGBR"],
  RGB888: ["RGB3", "BGR3"],
  BGR888: ["BGR3", "RGB3"],
  ARGB8888: ["BA24"],
  Y8: ["GREY"],
  Y10: ["Y10", "Y10P"],
  Y12: ["Y12", "Y12P"],
  UYVY8: ["UYVY"],
  VYUY8: ["VYUY"],
  YUYV8: ["YUYV"],
  YVYU8: ["YVYU"],
  JPEG: ["JPEG", "MJPG"],
};

function unconverted(code: number): readonly string[] {
  const name = busCodeName(code).split("_")[0]!;
  return IN_MEMORY[name] ?? [name, `${name}p`].flatMap((one) => findFormat(one)?.fourcc ?? []);
}

function hasSizeOf({ width, height }: Format, bus: BusFormat): boolean {
  // A node may weave two fields into one picture.
  const heights = bus.field === FIELD.ALTERNATE ? [bus.height, 2 * bus.height] : [bus.height];
  return width === bus.width && heights.includes(height);
}

export class VideoSink {
  readonly type: number;
  /** Whether its driver says that the pipeline is left to programs. */
  readonly leavesPipeline: boolean;
  readonly #listed = new Map<number, string[]>();

  constructor(readonly handle: Handle, capabilities: Capabilities) {
    this.type = captureTypes(capabilities)[0] ?? 0;
    this.leavesPipeline = (capabilities.bits & CAP.IO_MC) !== 0;
  }

  format(): Format {
    return getFormat(this.handle, this.type);
  }

  /** The formats that it can surely make of a bus code. */
  formatsFor(code: number): string[] {
    if (this.#tellsByCode(code)) return this.#list(code);
    return this.#list(0).filter((format) => unconverted(code).includes(format));
  }

  /** Whether it takes `bus` as it is set now. One that does not tell may convert all but Bayer. */
  agreesWith(bus: BusFormat): boolean {
    const current = this.format();
    const isBayer = (format: string): boolean => findFormat(format)?.kind === "bayer";
    const mayConvert = !this.#tellsByCode(bus.code) &&
      !(isBayer(current.format) && unconverted(bus.code).length > 0) &&
      !unconverted(bus.code).some(isBayer);
    return hasSizeOf(current, bus) &&
      (mayConvert || this.formatsFor(bus.code).includes(current.format));
  }

  /** What it would be set to for `bus` in this format, if that agrees. */
  attempt(bus: BusFormat, format: string): Pick<Format, "format" | "width" | "height"> | undefined {
    const tried = tryFormat(this.handle, this.#request(bus, format));
    if (!tried) return { format, width: bus.width, height: bus.height };
    return tried.format === format && hasSizeOf(tried, bus) ? tried : undefined;
  }

  set(bus: BusFormat, format: string): void {
    setFormat(this.handle, this.#request(bus, format));
  }

  #request(bus: BusFormat, format: string): FormatRequest {
    const { width, height } = bus;
    const colour = bus.colorspace ? colourOf(format, bus) : undefined;
    return { type: this.type, format, width, height, field: fieldName(bus.field), colour };
  }

  /** Older drivers list all their formats whatever the code. */
  #tellsByCode(code: number): boolean {
    const all = this.#list(0);
    return this.leavesPipeline && (all.length === 1 || this.#list(code).length < all.length);
  }

  #list(code: number): string[] {
    if (!this.#listed.has(code)) {
      this.#listed.set(code, listFormats(this.handle, this.type, code).map(({ format }) => format));
    }
    return this.#listed.get(code)!;
  }
}

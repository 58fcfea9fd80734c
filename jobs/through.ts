// `record --through`: a memory-to-memory device between the plugins and the file.

import { V4capError } from "../base/errors.ts";
import type { Summary } from "../base/summary.ts";
import type { Frame, Output, PluginContext, Stream } from "../capture/contract.ts";
import { sameName, sameSize } from "../capture/device/offers.ts";
import { parseFormat } from "./options.ts";
import { Conversion } from "../output/device/conversion.ts";
import { parseSinkSettings, type SinkSettings } from "./device_output_options.ts";
import { formatsText, Outlet } from "../output/device/output_device.ts";
import { prepareDecoder } from "../media/pixels/convert.ts";
import type { FileOutput } from "../output/file_output.ts";
import { captureTypes } from "../v4l2/capabilities.ts";
import { getFormat } from "../v4l2/format.ts";
import { type FormatDescription, listFormats } from "../v4l2/modes.ts";
import { type CameraSource, capture } from "./capture.ts";
import { agreeOnFormat } from "./common_format.ts";
import type { RecordOptions } from "./record.ts";

/** The format that was named, or else one that the file can hold: the current one if it can. */
function chooseProduct(
  { handle, capabilities, path }: Outlet,
  named: string | undefined,
  file: FileOutput,
): FormatDescription {
  const type = captureTypes(capabilities)[0]!;
  const all = listFormats(handle, type);
  const current = getFormat(handle, type).format;
  const usable = all.filter(({ format }) => named ? sameName(format, named) : file.accepts(format));
  const product = usable.find(({ format }) => format === current) ?? usable[0];
  if (product && file.accepts(product.format)) return product;
  const makes = `it makes ${formatsText(all.map(({ format }) => format))}`;
  const cause = named && !product
    ? `${makes}, not ${named}. Choose one with --through-format`
    : `${
      product ? `it is to make ${named}` : makes
    }, which this type of file cannot hold. Write .raw`;
  throw new V4capError("unsupported", `Cannot record through ${path}: ${cause}`);
}

/** A last stage that gives `file` what the device makes of each frame. */
class Through implements Output {
  readonly name = "output";
  readonly accepts: (format: string) => boolean;
  readonly orientation: Output["orientation"];
  #stream!: Stream;
  #context!: PluginContext;
  #conversion: Conversion | undefined;

  constructor(
    readonly outlet: Outlet,
    readonly settings: SinkSettings & { readonly product: FormatDescription },
    readonly file: FileOutput,
  ) {
    this.accepts = outlet.accepts;
    this.orientation = file.orientation;
  }

  get bytes(): number {
    return this.file.bytes;
  }

  async start(stream: Stream, context: PluginContext): Promise<void> {
    this.#stream = stream;
    this.#context = context;
    try {
      const { format, width, height, field, colour } = this.#begin(stream).format;
      await prepareDecoder(format);
      await this.file.start!({ ...stream, format, width, height, field, colour }, context);
    } catch (error) {
      await this.#finish();
      throw this.outlet.explain(error);
    }
  }

  async frame(frame: Frame): Promise<void> {
    const { width, height } = frame;
    try {
      if (this.#conversion && !sameSize(this.#conversion.size, frame)) await this.#finish();
      await (this.#conversion ?? this.#begin({ ...this.#stream, width, height })).send(frame);
    } catch (error) {
      throw this.outlet.explain(error);
    }
  }

  async stop(summary: Summary): Promise<void> {
    await this.#finish().catch((error) => this.#context.fail(this.outlet.explain(error)));
    await this.file.stop!(summary);
  }

  #begin(stream: Stream): Conversion {
    const { warn, fail } = this.#context;
    const deliver = (frame: Frame) => this.file.frame!(frame);
    const settings = { ...this.settings, warn, fail, deliver };
    return this.#conversion = new Conversion(this.outlet, stream, settings);
  }

  async #finish(): Promise<void> {
    const conversion = this.#conversion;
    this.#conversion = undefined;
    await conversion?.finish();
  }
}

export async function recordThrough(
  camera: CameraSource,
  file: string | undefined,
  fileOutput: FileOutput,
  options: RecordOptions,
): Promise<Summary> {
  const { through, throughFormat, throughIo, timeout, verbose } = options;
  const named = throughFormat === undefined
    ? undefined
    : parseFormat(throughFormat, "--through-format");
  const settings = parseSinkSettings("--through-io", throughIo, { timeout });
  using outlet = await Outlet.open(through, "codec", verbose);
  try {
    const product = chooseProduct(outlet, named, fileOutput);
    return await capture(camera, options, {
      output: new Through(outlet, { ...settings, product }, fileOutput),
      file,
      prepare: (opened) => agreeOnFormat(opened, outlet, options),
    });
  } catch (error) {
    throw outlet.explain(error);
  }
}

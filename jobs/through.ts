// `record --through`: a memory-to-memory device between the plugins and the file.

import type { Summary } from "../base/summary.ts";
import { OutputDevice } from "../output/device/output_device.ts";
import { chooseProduct, Through } from "../output/device/through.ts";
import type { FileOutput } from "../output/file_output.ts";
import { type CameraSource, capture, type CaptureSettings } from "./capture.ts";
import { agreeOnFormat } from "./common_format.ts";
import { parseSenderOptions } from "./device_output_options.ts";
import { given, parseFormat } from "./options.ts";
import type { RecordOptions } from "./record_options.ts";

export async function recordThrough(
  camera: CameraSource,
  settings: CaptureSettings,
  { output, file }: { readonly output: FileOutput; readonly file: string | undefined },
  { through, throughFormat, throughIo, throughSet: controls = {} }: RecordOptions,
): Promise<Summary> {
  const named = given(throughFormat, (name) => parseFormat(name, "--through-format"));
  const sender = parseSenderOptions("--through-io", throughIo, settings.limits);
  using device = await OutputDevice.open(through, "codec", settings.verbose);
  try {
    const product = chooseProduct(device, named, output);
    return await capture(camera, settings, {
      output: new Through(device, { ...sender, product, controls }, output),
      file,
      prepare: (opened) => agreeOnFormat(opened, device, settings.device.mode),
    });
  } catch (error) {
    throw device.explain(error);
  }
}

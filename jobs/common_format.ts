import { V4capError } from "../base/errors.ts";
import type { OpenCamera } from "./camera.ts";
import type { CameraOptions } from "./options.ts";
import { formatsText, type Outlet } from "../output/device/output_device.ts";

/** Sets the camera to a format that the outlet takes, unless the options name another. */
export async function agreeOnFormat(
  camera: OpenCamera,
  outlet: Outlet,
  { format: named, size, fps }: CameraOptions,
): Promise<void> {
  const refuse = (cause: string): never => {
    const message = `Cannot pass frames from ${camera.path} to ${outlet.path}: ${cause}`;
    throw new V4capError("unsupported", message);
  };
  const { format: current, width } = camera.mode;
  if (width === 0) refuse("it gives data and no pictures");
  if (outlet.accepts(current)) return;

  const offered = (await camera.info()).formats.map(({ format }) => format);
  const common = offered.filter(outlet.accepts);
  if (common.length === 0) {
    refuse(
      `they have no format in common. The first gives ${formatsText(offered)}; ` +
        `the second takes ${formatsText(outlet.formats)}`,
    );
  }
  const choices = `The formats that they have in common are ${formatsText(common)}`;
  if (named !== undefined) refuse(`the second does not take ${current}. ${choices}`);
  if (size !== undefined || fps !== undefined) {
    // The choice of mode has already preferred every common format that gives this size and rate.
    refuse(`they have no format in common at that size and rate. ${choices}`);
  }
  const format = outlet.nearestFormat(current);
  const isOffered = common.includes(format);
  await camera.configure({ format: isOffered ? format : common[0] }, outlet.accepts);
}

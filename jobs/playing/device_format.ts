// What a device is set to for a clip, and what the clip's frames then are.

import { V4capError } from "../../base/errors.ts";
import { type ModeRequest, sameSize } from "../../capture/device/offers.ts";
import { nominalRate } from "../../capture/device/signal.ts";
import type { Colour, Image, Picture } from "../../media/picture.ts";
import { findFormat, pictureOf } from "../../media/pixels/formats.ts";
import { canConvertTo } from "../../media/pixels/repack.ts";
import type { OutputDevice, OutputFormat } from "../../output/device/output_device.ts";
import { isVideo } from "../../v4l2/capabilities.ts";
import type { Format } from "../../v4l2/format.ts";
import { rateOf, setRate, type Size } from "../../v4l2/modes.ts";
import type { Clip } from "./clip.ts";

/** A mode as `play` takes it: a file has one size, so there is no "max". */
export type PlayMode = Omit<ModeRequest, "size"> & { readonly size?: Size };

const FPS_WHEN_UNKNOWN = 30;

const usage = (message: string) => new V4capError("invalid-option", message);

/** What the options leave open about raw frames is as the device is set. */
export function rawShape(mode: PlayMode, device: OutputDevice): Omit<Image, "data"> {
  const current = device.currentFormat();
  const format = mode.format ?? current?.format;
  const size = mode.size ?? current;
  if (format && size) return { format, width: size.width, height: size.height };
  throw usage(
    `Cannot play raw frames on ${device.path}, which has no format: give --format and --size`,
  );
}

/** Y4M names no matrix, so it goes by the size, as players do. */
function colourOf({ height, header }: Clip): Colour {
  const standard = height >= 720
    ? { encoding: "709", space: "rec709" } as const
    : { encoding: "601", space: "smpte170m" } as const;
  return { ...standard, transfer: "709", range: header!.range };
}

/** Sets the device up. `mostPlanes` is how many blocks of memory the I/O method can carry. */
export function setFormatFor(
  clip: Clip,
  mode: PlayMode,
  device: OutputDevice,
  mostPlanes: number,
): Format {
  if (device.takesPictures) return device.setFormat(formatFor(clip, mode, device, mostPlanes));
  if (!clip.header && !mode.size) return device.setDataFormat(mode.format);
  throw new V4capError(
    "unsupported",
    `Cannot send pictures to ${device.path}: it takes VBI or metadata, from a raw file with no --size`,
  );
}

function formatFor(
  clip: Clip,
  mode: PlayMode,
  device: OutputDevice,
  mostPlanes: number,
): OutputFormat {
  const { width, height, header } = clip;
  if (!header) return { format: clip.format, width, height, field: device.currentFormat()?.field };
  if (mode.size && !sameSize(mode.size, clip)) {
    throw usage(
      `Cannot use --size: the Y4M frames are ${width}x${height}, and play does not scale`,
    );
  }
  const format = mode.format ?? device.nearestFormat(clip.format, mostPlanes);
  if (!canConvertTo(format)) {
    throw usage(`Cannot convert Y4M frames to ${format}: give a YUV, RGB or grey --format`);
  }
  const isSameKind = findFormat(format)!.kind === findFormat(clip.format)!.kind;
  return {
    format,
    width,
    height,
    field: header.field,
    colour: isSameKind ? colourOf(clip) : undefined,
  };
}

/** One frame of a clip, for a device that is set to `format`. */
export function pictureFor(clip: Clip, data: Uint8Array, format: Format): Picture {
  if (!isVideo(format.type)) return { ...format, planes: [{ data, stride: 0 }] };
  const picture = pictureOf({ ...clip, data });
  if (!clip.header) return { ...picture, field: format.field };
  // Between YUV layouts, taking the device's word for the matrix keeps the numbers as they are.
  const matrix = findFormat(format.format)!.kind === "yuv" ? format.colour : colourOf(clip);
  return { ...picture, colour: { ...matrix, range: clip.header.range }, field: clip.header.field };
}

/** The rate to play at. The device is told of it, for whoever reads from a loopback. */
export function settleRate(
  { header }: Clip,
  mode: PlayMode,
  { handle, type }: OutputDevice,
): number {
  const stated = header?.fps && header.fps.numerator / header.fps.denominator;
  const rate = mode.rate ?? (stated ? rateOf(stated) : undefined);
  if (!rate) return nominalRate(handle, type) ?? FPS_WHEN_UNKNOWN;
  setRate(handle, type, rate);
  return rate.frames / rate.seconds;
}

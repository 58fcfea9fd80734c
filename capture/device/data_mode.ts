// The format of nodes that give or take data rather than pictures: metadata, VBI and SDR.

import { V4capError } from "../../base/errors.ts";
import { listed } from "../../base/values.ts";
import { ERRNO } from "../../ffi/abi.ts";
import { isOutput, isRawVbi, isSlicedVbi } from "../../v4l2/capabilities.ts";
import { getFormat, setFormat, SLICED_VBI } from "../../v4l2/format.ts";
import { failedWith, type Handle } from "../../v4l2/handle.ts";
import { listFormats } from "../../v4l2/modes.ts";
import { type ModeRequest, sameName } from "./offers.ts";

const RAW_VBI = "GREY";

/** The formats of a node with these buffer types. VBI has no list to ask for. */
export function dataFormats(handle: Handle, types: readonly number[]): Map<string, number> {
  return new Map(types.flatMap((type) => {
    if (isRawVbi(type)) return [[RAW_VBI, type]];
    if (isSlicedVbi(type)) return [[SLICED_VBI, type]];
    return listFormats(handle, type).map(({ format }): [string, number] => [format, type]);
  }));
}

/** Sets the format, and gives the buffer type that goes with it. */
export function chooseDataMode(
  handle: Handle,
  types: readonly number[],
  currentType: number,
  request: ModeRequest,
): number {
  const refusal = (cause: string): V4capError =>
    new V4capError("unsupported", `Cannot set that mode on ${handle.path}: ${cause}`);
  const formats = dataFormats(handle, types);
  const isVbi = isRawVbi(currentType) || isSlicedVbi(currentType);
  // One node serves raw and sliced VBI, and delivers whichever was set last.
  if (!request.format && !isVbi) return currentType;
  const [format, type] = [...formats].find(([name, type]) => {
    return request.format ? sameName(name, request.format) : type === currentType;
  }) ?? [];
  if (!format || !type) throw refusal(`it offers ${listed([...formats.keys()])}`);
  try {
    if (isVbi || getFormat(handle, type).format !== format) {
      setFormat(handle, { type, format, width: 0, height: 0 });
    }
  } catch (error) {
    if (!isVbi || !failedWith(error, ERRNO.EINVAL)) throw error;
    throw refusal(
      isOutput(type)
        ? "VBI needs an analogue TV output. Choose one with v4l2-ctl --set-output"
        : "VBI needs an analogue TV input. Choose one with --input",
    );
  }
  return type;
}

// The controls of a UVC camera's extension units: bytes whose meaning only its maker knows.

import { V4capError } from "../base/errors.ts";
import { ERRNO } from "../ffi/abi.ts";
import { CTRL_FLAG, CTRL_TYPE, UVC, uvc_xu_control_query } from "./abi.ts";
import type { ControlDescription } from "./controls.ts";
import { failedWith, type Handle } from "./handle.ts";
import { Struct } from "./struct.ts";

type ExtensionPlace = Pick<ControlDescription, "handle" | "extension">;

function ask({ handle, extension }: ExtensionPlace, query: number, bytes: Uint8Array): Uint8Array {
  const data = handle.system.addressOf(bytes);
  const request = Struct.of(uvc_xu_control_query, {
    ...extension,
    query,
    size: bytes.length,
    data,
  });
  handle.call("UVCIOC_CTRL_QUERY", request);
  return bytes;
}

/** A buffer of its own keeps the bytes off the collected heap, where they could move. */
const room = (length: number): Uint8Array => new Uint8Array(new ArrayBuffer(length));

/** Asks the camera how long the control is, and whether it can be read and written. */
export function describeExtension(
  handle: Handle,
  unit: number,
  selector: number,
): ControlDescription {
  const place = { handle, extension: { unit, selector } };
  const name = `xu:${unit}:${selector}`;
  try {
    const [low, high] = ask(place, UVC.GET_LEN, room(2));
    const info = ask(place, UVC.GET_INFO, room(1))[0]!;
    const length = low! + 256 * high!;
    return {
      ...place,
      // No V4L2 control has an id this low.
      id: unit << 8 | selector,
      name,
      label: name,
      type: CTRL_TYPE.STRING,
      min: BigInt(length),
      max: BigInt(length),
      step: 1n,
      default: 0n,
      flags: (info & UVC.CONTROL_CAP_GET ? 0 : CTRL_FLAG.WRITE_ONLY) |
        (info & UVC.CONTROL_CAP_SET ? 0 : CTRL_FLAG.READ_ONLY),
      dimensions: [],
      elementSize: length,
    };
  } catch (error) {
    if (!failedWith(error, ERRNO.ENOTTY, ERRNO.ENOENT, ERRNO.EINVAL)) throw error;
    const advice = error.errno === ERRNO.ENOTTY
      ? "Only UVC cameras have extension units"
      : "`lsusb -v` shows the number (bUnitID) and the controls of each extension unit";
    throw new V4capError("unsupported", `${handle.path} has no control named ${name}. ${advice}`);
  }
}

/** Two hex digits for each byte, in the camera's order. */
export function readExtension(control: ControlDescription): string {
  return ask(control, UVC.GET_CUR, room(control.elementSize)).toHex();
}

export function writeExtension(control: ControlDescription, hex: string): void {
  const bytes = room(control.elementSize);
  bytes.setFromHex(hex);
  ask(control, UVC.SET_CUR, bytes);
}

import { V4capError } from "../../base/errors.ts";
import { nearest } from "../../base/nearest.ts";
import { invalidValue } from "../../base/values.ts";
import { CTRL_FLAG } from "../../v4l2/abi.ts";
import { type ControlDescription, controlName } from "../../v4l2/controls.ts";
import { describeExtension } from "../../v4l2/extension_units.ts";
import type { Handle } from "../../v4l2/handle.ts";

/** Names that different kernels and drivers give to one control. */
const SYNONYMS: readonly (readonly string[])[] = [
  ["auto_exposure", "exposure_auto"],
  ["exposure_time_absolute", "exposure_absolute"],
  ["exposure_dynamic_framerate", "exposure_auto_priority"],
  ["white_balance_automatic", "white_balance_temperature_auto", "white_balance_component_auto"],
  ["focus_automatic_continuous", "focus_auto"],
  ["hue_automatic", "hue_auto"],
  ["gain_automatic", "gain_auto", "autogain"],
  ["red_balance", "white_balance_red_component"],
  ["blue_balance", "white_balance_blue_component"],
];

export const isExtensionName = (name: string): boolean => /^xu:/i.test(name);

function findExtension(handle: Handle, name: string): ControlDescription {
  const numbers = /^xu:(\d+|0x[\da-f]+):(\d+|0x[\da-f]+)$/i.exec(name)?.slice(1).map(Number);
  if (!numbers?.every((number) => number >= 1 && number <= 255)) {
    throw invalidValue("a control", name, "xu:UNIT:SELECTOR with numbers from 1 to 255");
  }
  return describeExtension(handle, numbers[0]!, numbers[1]!);
}

export function findControl(
  controls: readonly ControlDescription[],
  wanted: string,
  handle: Handle,
): ControlDescription {
  if (isExtensionName(wanted)) return findExtension(handle, wanted);
  const name = controlName(wanted);
  const names = [name, ...SYNONYMS.find((group) => group.includes(name)) ?? []];
  const [control] = names.flatMap((one) => controls.filter((control) => control.name === one));
  if (control) return control;
  const meant = nearest(name, controls.map((control) => control.name));
  const advice = meant ? `Did you mean ${meant}?` : "`v4cap controls` lists those it has";
  throw new V4capError("unsupported", `${handle.path} has no control named ${wanted}. ${advice}`);
}

/** Whether the control has no effect now, as when its automatic one is on. */
export function isInactive({ flags }: ControlDescription): boolean {
  return (flags & CTRL_FLAG.INACTIVE) !== 0;
}

/** Whether the control switches an automatic function, which overrules manual ones. */
export function isAutomatic({ name }: ControlDescription): boolean {
  return /(^|_)auto/.test(name);
}

/** Whether the control runs a motor for as long as it is not 0, or moves it by a step. */
export function isMotion({ name }: ControlDescription): boolean {
  return /^(pan|tilt|zoom|focus|iris)_(speed|continuous|relative)$/.test(name);
}

/** Whether the control sends a motor to a position, and reads as where that is on its way. */
export function isPosition({ name }: ControlDescription): boolean {
  return /^(pan|tilt|zoom|focus|iris)_absolute$/.test(name);
}

/** UVC keeps these two in one control. For the one not given, the driver takes where it is now. */
export function isPanOrTilt({ name }: ControlDescription): boolean {
  return /^(pan|tilt)_absolute$/.test(name);
}

/** The automatic control that can overrule this one: it has the same word for its subject. */
export function overrulerOf(
  controls: readonly ControlDescription[],
  manual: ControlDescription,
): ControlDescription | undefined {
  const subject = manual.name.split("_")[0]!;
  return controls.find((other) =>
    other !== manual && isAutomatic(other) && other.name.includes(subject)
  );
}

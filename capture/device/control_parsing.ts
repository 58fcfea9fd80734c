// From what a user writes for a control to what the driver takes. Nothing is clamped.

import { counted } from "../../base/counted.ts";
import { V4capError } from "../../base/errors.ts";
import { invalidValue, listed } from "../../base/values.ts";
import { CTRL_FLAG, CTRL_TYPE } from "../../v4l2/abi.ts";
import {
  type Assignment,
  elementCount,
  hasPayload,
  type RawValue,
} from "../../v4l2/control_values.ts";
import { type ControlDescription, controlName, isMenu, listMenu } from "../../v4l2/controls.ts";

/** A value for a control: a number, on or off, a menu's label, text, or an array's elements. */
export type ControlSetting = number | bigint | boolean | string | readonly (number | bigint)[];

const SWITCHES: Readonly<Record<string, bigint>> = {
  "0": 0n,
  "1": 1n,
  "off": 0n,
  "on": 1n,
  "false": 0n,
  "true": 1n,
  "no": 0n,
  "yes": 1n,
};

function wholeNumber(value: unknown): bigint | undefined {
  const [, sign, digits] = /^([+-]?)(\d+|0x[\da-f]+|0b[01]+)$/i.exec(String(value).trim()) ?? [];
  return digits === undefined ? undefined : BigInt(digits) * (sign === "-" ? -1n : 1n);
}

function inRange({ name, min, max, step }: ControlDescription, value: unknown): bigint {
  const number = wholeNumber(value);
  const isInside = number !== undefined && number >= min && number <= max;
  if (isInside && (step < 2n || (number - min) % step === 0n)) return number;
  const steps = step > 1n ? `, in steps of ${step}` : "";
  throw invalidValue(name, value, `a whole number from ${min} to ${max}${steps}`);
}

function bitsOf({ name, max }: ControlDescription, value: unknown): bigint {
  const allowed = BigInt.asUintN(32, max);
  const bits = wholeNumber(value);
  if (bits !== undefined && bits >= 0n && (bits & ~allowed) === 0n) return bits;
  throw invalidValue(name, value, `bits within 0x${allowed.toString(16)}`);
}

/** A number is the item's position, as with v4l2-ctl. Failing that it is a label, or part of one. */
function menuItem({ name }: ControlDescription, menu: Map<number, string>, value: unknown): bigint {
  const number = wholeNumber(value);
  if (number !== undefined && menu.has(Number(number))) return number;
  const wanted = controlName(String(value));
  const items = [...menu];
  const exact = items.find(([, label]) => label === String(value)) ??
    items.find(([, label]) => number === undefined && controlName(label) === wanted);
  const partial = items.filter(([, label]) => {
    return number === undefined && `${controlName(label)}_`.startsWith(`${wanted}_`);
  });
  const item = exact ?? (partial.length === 1 ? partial[0] : undefined);
  if (item) return BigInt(item[0]);
  throw invalidValue(
    name,
    value,
    listed(items.map(([index, label]) => `${index} (${label})`), "or"),
  );
}

function textOf({ name, min, max, step }: ControlDescription, value: unknown): string {
  const length = BigInt(new TextEncoder().encode(String(value)).length);
  if (length >= min && length <= max && (step < 2n || (length - min) % step === 0n)) {
    return String(value);
  }
  throw invalidValue(name, value, `text of ${min} to ${max} bytes`);
}

/** A single number fills the whole array. */
function elementsOf(control: ControlDescription, value: ControlSetting): bigint[] {
  const count = elementCount(control);
  const isArea = control.type === CTRL_TYPE.AREA;
  const items = Array.isArray(value) ? value : String(value).split(isArea ? /[x,]/ : ",");
  const isDynamic = (control.flags & CTRL_FLAG.DYNAMIC_ARRAY) !== 0;
  if (isDynamic ? items.length < 1 || items.length > count : ![1, count].includes(items.length)) {
    throw invalidValue(
      control.name,
      value,
      `${isDynamic ? "1 to" : "1 or"} ${count} numbers, with commas`,
    );
  }
  const isOpaque = control.type > CTRL_TYPE.U32;
  const range = isOpaque
    ? { ...control, min: 0n, max: isArea ? 2n ** 32n - 1n : 255n, step: 1n }
    : control;
  const elements = items.map((item) => inRange(range, item));
  return isDynamic || elements.length > 1 ? elements : Array(count).fill(elements[0]);
}

function hexOf({ name, elementSize }: ControlDescription, value: ControlSetting): string {
  const digits = typeof value === "string" ? value.toLowerCase().replaceAll(/0x|[\s:,]/g, "") : "";
  if (/^[\da-f]+$/.test(digits) && digits.length === 2 * elementSize) return digits;
  throw invalidValue(name, value, `${counted(elementSize, "byte")} as text of two hex digits each`);
}

export function parseControlValue(control: ControlDescription, value: ControlSetting): RawValue {
  if (control.extension) return hexOf(control, value);
  if (control.type === CTRL_TYPE.STRING) return textOf(control, value);
  if (hasPayload(control)) return elementsOf(control, value);
  if (control.type === CTRL_TYPE.BUTTON) return 1n;
  if (control.type === CTRL_TYPE.BITMASK) return bitsOf(control, value);
  const menu = isMenu(control) ? listMenu(control) : undefined;
  if (menu?.size) return menuItem(control, menu, value);
  if (control.type !== CTRL_TYPE.BOOLEAN) return inRange(control, value);
  const word = String(value).toLowerCase();
  if (Object.hasOwn(SWITCHES, word)) return SWITCHES[word]!;
  throw invalidValue(control.name, value, "0 or 1 (off or on)");
}

/** Refuses a control that cannot be set, or a value that it cannot have. */
export function parseAssignment(control: ControlDescription, value: ControlSetting): Assignment {
  if (!(control.flags & CTRL_FLAG.READ_ONLY)) return [control, parseControlValue(control, value)];
  const message = `Cannot set ${control.name} on ${control.handle.path}: it is read-only`;
  throw new V4capError("unsupported", message);
}

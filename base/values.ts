import { V4capError } from "./errors.ts";

/** A length of time: `"500ms"`, `"10s"`, `"1.5m"`, `"2h"`, or a number of seconds. */
export type Duration = string | number;

const MICROS_PER_UNIT: Readonly<Record<string, number>> = {
  ms: 1e3,
  s: 1e6,
  m: 60e6,
  min: 60e6,
  h: 3600e6,
  d: 86_400e6,
};

/** The error for an option whose value is not of the form that `expected` describes. */
export function invalidValue(option: string, value: unknown, expected: string): V4capError {
  const shown = typeof value === "string" ? JSON.stringify(value) : String(value);
  return new V4capError("invalid-option", `Cannot use ${shown} for ${option}: give ${expected}`);
}

/** A duration in whole microseconds, at least `least`. */
export function parseDuration(option: string, value: Duration, least = 1): number {
  const [, amount, unit = "s"] = /^(\d+\.?\d*|\.\d+) ?([a-z]+)?$/i.exec(String(value).trim()) ?? [];
  const micros = Math.round(Number(amount) * (MICROS_PER_UNIT[unit.toLowerCase()] ?? NaN));
  if (Number.isSafeInteger(micros) && micros >= least) return micros;
  const floor = least > 0 ? " above zero" : "";
  throw invalidValue(option, value, `a duration${floor}, such as 500ms, 10s, 1.5m or 2h`);
}

/** A whole number from `least` to `most`. */
export function parseInteger(
  option: string,
  value: string | number,
  least: number,
  most: number = Number.MAX_SAFE_INTEGER,
): number {
  const number = /^[+-]?\d+$/.test(String(value).trim()) ? Number(value) : NaN;
  if (number >= least && number <= most) return number;
  const range = most === Number.MAX_SAFE_INTEGER
    ? `of ${least} or more`
    : `from ${least} to ${most}`;
  throw invalidValue(option, value, `a whole number ${range}`);
}

/** One of `choices`, in any letter case. */
export function parseChoice<const T extends string>(
  option: string,
  value: unknown,
  choices: readonly T[],
): T {
  const choice = choices.find((name) => name === String(value).toLowerCase());
  if (choice === undefined) throw invalidValue(option, value, listed(choices, "or"));
  return choice;
}

/** `a, b and c`, for messages. */
export function listed(items: readonly string[], conjunction: "and" | "or" = "and"): string {
  if (items.length < 2) return items.join("");
  return `${items.slice(0, -1).join(", ")} ${conjunction} ${items.at(-1)}`;
}

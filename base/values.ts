import { V4capError } from "./errors.ts";

/** A length of time: `"500ms"`, `"10s"`, `"1.5m"`, `"1h30m"`, `"1:30"`, or a number of seconds. */
export type Duration = string | number;

const TIME_UNITS: readonly { readonly names: RegExp; readonly micros: number }[] = [
  { names: /^(w|wks?|weeks?)$/, micros: 604_800e6 },
  { names: /^(d|days?)$/, micros: 86_400e6 },
  { names: /^(h|hrs?|hours?)$/, micros: 3600e6 },
  { names: /^(m|mins?|minutes?)$/, micros: 60e6 },
  { names: /^(s|secs?|seconds?)$/, micros: 1e6 },
  { names: /^(ms|msecs?|millis|milliseconds?)$/, micros: 1e3 },
  { names: /^([uµμ]s|usecs?|microseconds?)$/, micros: 1 },
];

/** The error for an option whose value is not of the form that `expected` describes. */
export function invalidValue(option: string, value: unknown, expected: string): V4capError {
  const shown = typeof value === "string" ? JSON.stringify(value) : String(value);
  return new V4capError("invalid-option", `Cannot use ${shown} for ${option}: give ${expected}`);
}

/** `1:30` or `00:01:30.5` in microseconds. As in ffmpeg, the last number is the seconds. */
function clockMicros(text: string): number {
  if (!/^\d+(:[0-5]?\d){1,2}(\.\d+)?$/.test(text)) return NaN;
  return text.split(":").reduce((sum, part) => 60 * sum + Number(part), 0) * 1e6;
}

/** `10`, `5 min` or `1h30m` in microseconds. Each unit has to be smaller than the one before. */
function termsMicros(text: string): number {
  const terms = [...text.matchAll(/(\d+\.?\d*|\.\d+) ?(?:(\p{L}+),? ?|$)/guy)];
  if (terms.length === 0 || terms.map(([term]) => term).join("") !== text) return NaN;
  let sum = 0;
  let previous = Infinity;
  for (const [, amount, name] of terms) {
    // A bare number is seconds, but `1h30` and `1m30` are read as they are spoken.
    const implied = previous === 3600e6 ? "m" : previous === 60e6 || terms.length === 1 ? "s" : "";
    const unit = TIME_UNITS.find(({ names }) => names.test(name ?? implied));
    if (!unit || unit.micros >= previous) return NaN;
    sum += Number(amount) * unit.micros;
    previous = unit.micros;
  }
  return sum;
}

/** A duration in whole microseconds, at least `least`. */
export function parseDuration(option: string, value: Duration, least = 1): number {
  const text = String(value).trim().toLowerCase();
  const micros = Math.round(text.includes(":") ? clockMicros(text) : termsMicros(text));
  if (Number.isSafeInteger(micros) && micros >= least) return micros;
  const floor = least > 0 ? " above zero" : "";
  throw invalidValue(option, value, `a duration${floor}, such as 500ms, 10s, 1.5m, 1h30m or 1:30`);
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

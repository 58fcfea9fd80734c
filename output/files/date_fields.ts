// strftime's letters, in local time and with the English names of the C locale.

/** What one letter stands for. */
export interface DateField {
  format(date: Date): string;
  /** A regular expression for whatever `format` gives. */
  readonly shape: string;
}

const DAY_MS = 86_400_000;
const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const MONTHS =
  "January February March April May June July August September October November December"
    .split(" ");

function digits(count: number, value: (date: Date) => number, filler = "0"): DateField {
  const shape = `[${filler}\\d]{${count}}`;
  return { format: (date) => String(value(date)).padStart(count, filler), shape };
}

const word = (format: DateField["format"]): DateField => ({ format, shape: "[A-Za-z]+" });

function joined(letters: string, separator: string): DateField {
  const fields = (): DateField[] => [...letters].map((letter) => DATE_FIELDS[letter]!);
  return {
    format: (date) => fields().map((field) => field.format(date)).join(separator),
    get shape(): string {
      return fields().map(({ shape }) => shape).join(separator);
    },
  };
}

/** From 0. */
function dayOfYear(date: Date): number {
  const year = date.getFullYear();
  return (Date.UTC(year, date.getMonth(), date.getDate()) - Date.UTC(year, 0)) / DAY_MS;
}

const daysSinceMonday = (date: Date): number => (date.getDay() + 6) % 7;
const hourOfTwelve = (date: Date): number => date.getHours() % 12 || 12;

/** An ISO week belongs to the year of its Thursday. */
function thursdayOf(date: Date): Date {
  const day = date.getDate() + 3 - daysSinceMonday(date);
  return new Date(date.getFullYear(), date.getMonth(), day, 12);
}

function zoneOffset(date: Date): string {
  const minutes = Math.abs(date.getTimezoneOffset());
  const clock = String(Math.floor(minutes / 60) * 100 + minutes % 60).padStart(4, "0");
  return (date.getTimezoneOffset() > 0 ? "-" : "+") + clock;
}

function zoneName(date: Date): string {
  const parts = new Intl.DateTimeFormat("en", { timeZoneName: "short" }).formatToParts(date);
  return parts.find(({ type }) => type === "timeZoneName")!.value;
}

export const DATE_FIELDS: Readonly<Record<string, DateField>> = {
  Y: digits(4, (date) => date.getFullYear()),
  y: digits(2, (date) => date.getFullYear() % 100),
  C: digits(2, (date) => Math.floor(date.getFullYear() / 100)),
  m: digits(2, (date) => date.getMonth() + 1),
  B: word((date) => MONTHS[date.getMonth()]!),
  b: word((date) => MONTHS[date.getMonth()]!.slice(0, 3)),
  h: joined("b", ""),
  d: digits(2, (date) => date.getDate()),
  e: digits(2, (date) => date.getDate(), " "),
  j: digits(3, (date) => dayOfYear(date) + 1),
  A: word((date) => DAYS[date.getDay()]!),
  a: word((date) => DAYS[date.getDay()]!.slice(0, 3)),
  u: digits(1, (date) => daysSinceMonday(date) + 1),
  w: digits(1, (date) => date.getDay()),
  U: digits(2, (date) => Math.floor((dayOfYear(date) + 7 - date.getDay()) / 7)),
  W: digits(2, (date) => Math.floor((dayOfYear(date) + 7 - daysSinceMonday(date)) / 7)),
  V: digits(2, (date) => Math.floor(dayOfYear(thursdayOf(date)) / 7) + 1),
  G: digits(4, (date) => thursdayOf(date).getFullYear()),
  g: digits(2, (date) => thursdayOf(date).getFullYear() % 100),
  H: digits(2, (date) => date.getHours()),
  k: digits(2, (date) => date.getHours(), " "),
  I: digits(2, hourOfTwelve),
  l: digits(2, hourOfTwelve, " "),
  p: word((date) => date.getHours() < 12 ? "AM" : "PM"),
  P: word((date) => date.getHours() < 12 ? "am" : "pm"),
  M: digits(2, (date) => date.getMinutes()),
  S: digits(2, (date) => date.getSeconds()),
  s: { format: (date) => String(Math.floor(date.getTime() / 1000)), shape: "\\d+" },
  z: { format: zoneOffset, shape: "[+-]\\d{4}" },
  Z: { format: zoneName, shape: "[A-Z]+(?:[+-][\\d:]+)?" },
  F: joined("Ymd", "-"),
  T: joined("HMS", ":"),
  R: joined("HM", ":"),
};

/** Whether the local clock has shown this time before, and has been put back since. */
export function isRepeatedTime(date: Date): boolean {
  const offsetAt = (ms: number): number => new Date(ms).getTimezoneOffset();
  const now = date.getTime();
  const putBackMinutes = offsetAt(now) - offsetAt(now - DAY_MS);
  return putBackMinutes > 0 && offsetAt(now - putBackMinutes * 60_000) !== offsetAt(now);
}

// From --keep and --min-free to the limits of retention.

import { invalidValue, parseDuration, parseInteger } from "../base/values.ts";
import type { RetentionLimits } from "../output/files/retention/retention.ts";

/** The options as they were given. */
export interface RetentionOptions {
  /** A number of files, a time such as `"7d"`, or a size such as `"20GB"`. */
  readonly keep?: string | number;
  /** A size such as `"5GB"`, or a number of bytes. */
  readonly minFree?: string | number;
}

const SIZE = /^(\d+\.?\d*|\.\d+) ?(?:([kmgt])(i?))?b?$/i;
const PREFIXES = "kmgt";

/** `undefined` when every file is kept. */
export function parseRetention({ keep, minFree }: RetentionOptions): RetentionLimits | undefined {
  if (keep === undefined && minFree === undefined) return undefined;
  return {
    ...keep !== undefined && parseKeep(keep),
    ...minFree !== undefined && { freeBytes: parseSize("--min-free", minFree) },
  };
}

/** `kB` to `TB` count in thousands, and `KiB` to `TiB` in 1024s. */
function parseSize(option: string, value: string | number): number {
  const [, amount, prefix, binary] = SIZE.exec(String(value).trim()) ?? [];
  const power = prefix ? PREFIXES.indexOf(prefix.toLowerCase()) + 1 : 0;
  const bytes = Math.round(Number(amount) * (binary ? 1024 : 1000) ** power);
  if (Number.isSafeInteger(bytes) && bytes > 0) return bytes;
  throw invalidValue(option, value, "a size above zero, such as 500MB, 5GB or 20GiB");
}

function parseKeep(value: string | number): RetentionLimits {
  const text = String(value).trim();
  if (/^\d+$/.test(text)) return { files: parseInteger("--keep", value, 1) };
  // Taking megabytes or months for minutes would delete nearly everything.
  if (/^[\d.]+ ?M$/.test(text)) {
    throw invalidValue("--keep", value, "a unit that is plain: m for minutes, or MB");
  }
  if (SIZE.test(text) && /[kgtbi]$/i.test(text)) return { bytes: parseSize("--keep", value) };
  try {
    // A number with no unit counts files, so 1.5 is no time.
    if (Number.isNaN(Number(text))) return { ageUs: parseDuration("--keep", text) };
  } catch {
    // The message below names all three forms.
  }
  throw invalidValue("--keep", value, "a number of files, a time or a size: 100, 7d or 20GB");
}

import { LIMITS } from "../base/limits.ts";
import { invalidValue, parseChoice, parseInteger } from "../base/values.ts";
import type { Assumptions } from "../capture/stream/assumptions.ts";
import { findFormat } from "../media/pixels/formats.ts";

/** How to read and tag the bytes, where the driver says wrong. The device is asked nothing. */
export interface AssumeOptions {
  /** Whether black is 0 or 16. */
  readonly range?: "full" | "limited";
  /** The YCbCr matrix: `"601"`, `"709"`, `"bt2020"` or `"smpte240m"`. */
  readonly matrix?: string | number;
  /** A fourcc or its usual name. */
  readonly format?: string;
  /** Bytes from one row to the next. */
  readonly stride?: number | string;
  /** `"none"` for progressive, `"interlaced-tb"`, `"seq-bt"`, and so on. */
  readonly field?: string;
}

const KEYS = ["range", "matrix", "format", "stride", "field"] as const;
const MATRICES = ["601", "709", "bt2020", "smpte240m"] as const;
const FIELDS = [
  "none",
  "interlaced",
  "interlaced-tb",
  "interlaced-bt",
  "seq-tb",
  "seq-bt",
  "top",
  "bottom",
] as const;

export function parseAssumptions(options: AssumeOptions): Assumptions {
  if (typeof options !== "object") {
    throw invalidValue("assume", options, 'an object, as in { range: "full" }');
  }
  for (const key of Object.keys(options)) parseChoice("--assume", key, KEYS);
  const { range, matrix, format, stride, field } = options;
  return {
    colour: {
      ...range !== undefined &&
        { range: parseChoice("--assume range", range, ["full", "limited"]) },
      ...matrix !== undefined && { encoding: parseMatrix(String(matrix)) },
    },
    format: format === undefined ? undefined : parseKnownFormat(format),
    stride: stride === undefined
      ? undefined
      : parseInteger("--assume stride", stride, 1, LIMITS.planeBytes),
    field: field === undefined
      ? undefined
      : parseChoice("--assume field", field === "progressive" ? "none" : field, FIELDS),
  };
}

/** Also reads `bt709`, `BT.601` and `2020`. */
function parseMatrix(name: string): typeof MATRICES[number] {
  const number = /^(?:bt|rec)?\.?(601|709|2020)$/i.exec(name)?.[1];
  return parseChoice("--assume matrix", number === "2020" ? "bt2020" : number ?? name, MATRICES);
}

function parseKnownFormat(name: string): string {
  const known = findFormat(String(name));
  if (known) return known.fourcc;
  throw invalidValue("--assume format", name, "a format that v4cap reads, such as UYVY or nv12");
}

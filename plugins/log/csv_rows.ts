/** The columns that every CSV log begins with. The notes follow them. */
export const FRAME_COLUMNS = [
  "index",
  "sequence",
  "time_us",
  "utc",
  "timestamp_us",
  "clock",
  "source",
  "dequeued_us",
  "timing",
  "bytes",
  "dropped",
  "status",
  "field",
  "flags",
  "timecode",
  "skipped_by",
  "instant_us",
] as const;

/** A JSON value as a cell. Lists and objects stay JSON. */
export function cell(value: unknown): string {
  if (value === null || value === undefined) return "";
  if (typeof value === "number" || typeof value === "boolean") return `${value}`;
  const text = typeof value === "string" ? value : JSON.stringify(value);
  // A spreadsheet would run such text as a formula. The apostrophe is its own mark for text.
  const inert = /^\s*[=+\-@]|^[\t\r]/.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const NEWLINE = 0x0a;

/** Fills rows up with empty cells. The bytes may come in pieces that end anywhere. */
export class RowPadder {
  readonly #width: number;
  #cells = 1;
  #isQuoted = false;

  constructor(width: number) {
    this.#width = width;
  }

  pad(bytes: Uint8Array): Uint8Array {
    const gaps: { at: number; commas: number }[] = [];
    let length = bytes.length;
    for (let at = 0; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) this.#isQuoted = !this.#isQuoted;
      else if (byte === COMMA && !this.#isQuoted) this.#cells++;
      else if (byte === NEWLINE && !this.#isQuoted) {
        const commas = this.#width - this.#cells;
        this.#cells = 1;
        if (commas <= 0) continue;
        gaps.push({ at, commas });
        length += commas;
      }
    }
    if (gaps.length === 0) return bytes;

    const padded = new Uint8Array(length).fill(COMMA);
    let from = 0;
    let added = 0;
    for (const { at, commas } of gaps) {
      padded.set(bytes.subarray(from, at), from + added);
      from = at;
      added += commas;
    }
    padded.set(bytes.subarray(from), from + added);
    return padded;
  }
}

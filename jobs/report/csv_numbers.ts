// Numbers as spreadsheets save them: 118,5 and 1.433.331 and 8.1236E+10.

import { LineError } from "./records.ts";

const DIGITS = /^\d+$/;
const DECIMAL = /^[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?$/i;
const GROUPED = /^[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*$/;

/** The mark between thousands, read from a number of seven digits or more; "" without one. */
export function groupMarkIn(cell: string): string {
  return /\d([.,])\d{3}\1\d{3}/.exec(cell)?.[1] ?? "";
}

/** The cell with a decimal point, and no marks of grouping or of text. */
function plain(cell: string, groupMark: string): string {
  const text = cell.replace(/^="|["'’\s]/g, "").replace("−", "-");
  // Of two different marks, the first one groups.
  const mark = /([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]/.exec(text)?.[1] ?? groupMark;
  return (mark ? text.replaceAll(mark, "") : text).replace(",", ".");
}

/** A note's value as a number, with true and false as 1 and 0; `undefined` for other text. */
export function noteNumber(cell: string, groupMark: string): number | undefined {
  // The log itself puts an apostrophe before text that looks like a negative number.
  if (cell === "" || cell.startsWith("'")) return undefined;
  if (groupMark === "" && DECIMAL.test(cell)) return Number(cell);
  const text = plain(cell, groupMark).toLowerCase();
  if (DECIMAL.test(text)) return Number(text);
  return text === "true" ? 1 : text === "false" ? 0 : undefined;
}

function hasLostDigits(text: string, value: number): boolean {
  const [mantissa, exponent] = text.split(/e/i);
  if (exponent === undefined || value === 0) return false;
  return mantissa!.replace(/\D/g, "").length < BigInt(Math.round(value)).toString().length;
}

/** The value of a column that holds whole numbers. Throws where it cannot be known exactly. */
export function wholeNumber(column: string, cell: string, groupMark: string): number {
  if (DIGITS.test(cell) && cell.length < 20) return Number(cell);
  const text = plain(cell, groupMark);
  const value = DECIMAL.test(text) ? Number(text) : NaN;
  const shown = `${column} is ${cell.trim() === "" ? "empty" : JSON.stringify(cell.slice(0, 40))}`;
  if (Number.isFinite(value) && hasLostDigits(text, value)) {
    throw new LineError(
      `${shown}: a spreadsheet rounded it to scientific notation, and digits were lost. ` +
        "Use the original log, or format the column as a whole number before saving",
    );
  }
  if (Number.isInteger(value) && value >= 0) return value;
  // A whole number has no fraction, so here a mark before three digits can only group.
  if (GROUPED.test(cell.trim())) return Number(cell.replace(/\D/g, ""));
  throw new LineError(`${shown}, not a whole number. Use the log as v4cap wrote it`);
}

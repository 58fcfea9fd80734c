import { LIMITS } from "../../base/limits.ts";
import type { FrameRecord } from "../../capture/contract.ts";
import type { ByteQueueHandlers } from "../../output/bytes/byte_queue.ts";
import { CsvFile } from "./csv_file.ts";
import { cell, FRAME_COLUMNS } from "./csv_rows.ts";
import type { Destination, LogFormat } from "./format.ts";

/** Keeps the header within what `report` reads as one line. */
const LONGEST_NAME = 1000;

interface CsvOptions {
  /** False for a FIFO, whose header cannot be changed once it is sent. */
  readonly canRewrite: boolean;
  readonly warn: (message: string) => void;
}

/** CSV: the frame records alone, with a column for each note. */
export class CsvLog implements LogFormat {
  readonly #path: string;
  readonly #options: CsvOptions;
  readonly #columns: string[] = [...FRAME_COLUMNS];
  /** Each note's place among the note columns. */
  readonly #places = new Map<string, number>();
  #hasRows = false;
  #hasWarned = false;

  constructor(path: string, options: CsvOptions) {
    this.#path = path;
    this.#options = options;
  }

  open(handlers: ByteQueueHandlers): Promise<Destination> {
    return Promise.resolve(new CsvFile(this.#path, this.#columns, handlers, this.#options.warn));
  }

  stream = (): string => "";
  event = (): string => "";
  summary = (): string => "";

  frame(frame: FrameRecord, notes: string): string {
    const cells: string[] = new Array(this.#places.size).fill("");
    for (const [name, value] of Object.entries(JSON.parse(notes))) {
      const place = this.#places.get(name) ?? this.#addColumn(name);
      if (place !== undefined) cells[place] = cell(value);
    }
    this.#hasRows = true;
    return `${frame.index},${frame.sequence ?? ""},${frame.timeUs},${frame.utc},` +
      `${frame.timestampUs ?? ""},${frame.clock},${frame.source},${frame.dequeuedUs},` +
      `${frame.timing},${frame.bytes},${frame.dropped},${frame.status},${frame.field},` +
      `${frame.flags.join(" ")},${cell(frame.timecode)},${
        cell(frame.skippedBy)
      },${frame.instantUs}` +
      `${cells.length > 0 ? "," : ""}${cells.join(",")}\n`;
  }

  #addColumn(name: string): number | undefined {
    const obstacle = this.#obstacleTo(name);
    if (obstacle) {
      const note = JSON.stringify(name.slice(0, 40));
      const message = `${this.#path} has no column for the note ${note}: ${obstacle}. Use .jsonl`;
      if (!this.#hasWarned) this.#options.warn(message);
      this.#hasWarned = true;
      return undefined;
    }
    let column = name;
    while (column === "" || this.#columns.includes(column)) column = `note_${column}`;
    this.#columns.push(column);
    this.#places.set(name, this.#places.size);
    return this.#places.size - 1;
  }

  #obstacleTo(name: string): string | undefined {
    if (this.#hasRows && !this.#options.canRewrite) return "its header is already sent";
    if (this.#places.size >= LIMITS.noteColumns) return `the limit is ${LIMITS.noteColumns} notes`;
    if (name.length > LONGEST_NAME) return `its name is over ${LONGEST_NAME} characters`;
    return undefined;
  }
}

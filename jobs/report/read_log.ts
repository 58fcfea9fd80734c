import { LIMITS } from "../../base/limits.ts";
import { CsvParser, headerIn } from "./csv_parser.ts";
import { beginsJsonl, JsonlParser } from "./jsonl_parser.ts";
import { LineError, type Parser, type RecordHandler, strayLine, unreadable } from "./records.ts";
import { textOf } from "./text.ts";

/** Lines of titles and remarks that may stand above a log. */
const LONGEST_PREAMBLE = 200;
const NOT_A_LOG = "it is not a v4cap log. Give the .jsonl or .csv file that --log wrote";

/** Finds where a log begins and which format it has, by its content, and then reads it. */
class AnyFormat {
  readonly #handler: RecordHandler;
  #parser: Parser | undefined;
  #linesAbove = 0;

  constructor(handler: RecordHandler) {
    this.#handler = handler;
  }

  get line(): number {
    return this.#parser?.line ?? this.#linesAbove;
  }

  get isLog(): boolean {
    return this.#parser !== undefined;
  }

  get isHopeless(): boolean {
    return !this.isLog && this.#linesAbove > LONGEST_PREAMBLE;
  }

  read(text: string): string {
    while (!this.#parser) {
      const end = text.indexOf("\n");
      if (end < 0 || this.isHopeless) return text;
      const line = text.slice(0, end);
      if (beginsJsonl(line)) {
        this.#parser = new JsonlParser(this.#handler, this.#linesAbove);
        break;
      }
      this.#linesAbove++;
      const header = headerIn(line);
      if (header) this.#parser = new CsvParser(this.#handler, this.#linesAbove, header);
      else if (line.startsWith("{")) this.#handler.warn(strayLine(this.#linesAbove));
      text = text.slice(end + 1);
    }
    return this.#parser.read(text);
  }

  finish(rest: string): void {
    if (this.#parser) this.#parser.finish(rest);
    else this.read(`${rest}\n`);
  }
}

/** Streams the records of a JSONL or CSV log to `handler`. `name` is the log's name in errors. */
export async function readLog(
  name: string,
  chunks: AsyncIterable<Uint8Array>,
  handler: RecordHandler,
): Promise<void> {
  const log = new AnyFormat(handler);
  let rest = "";
  let isEmpty = true;
  try {
    for await (const text of textOf(chunks)) {
      isEmpty &&= text.trim() === "";
      rest = log.read(rest + text);
      if (log.isHopeless) break;
      if (rest.length <= LIMITS.logLineCharacters) continue;
      if (!log.isLog) break;
      throw unreadable(
        name,
        `line ${log.line + 1} is over ${LIMITS.logLineCharacters} characters long. Remove it`,
      );
    }
    log.finish(rest);
  } catch (error) {
    if (!(error instanceof LineError)) throw error;
    throw unreadable(`${name}, line ${log.line}`, error.message);
  }
  if (isEmpty) throw unreadable(name, "it is empty. Give the file that --log wrote");
  if (!log.isLog) throw unreadable(name, NOT_A_LOG);
}

import { isFile } from "../../base/files.ts";
import { extensionOf } from "../file_types.ts";

const COUNTER = /%(?:0(\d{1,2}))?d/;
const PLACEHOLDERS = new RegExp(`${COUNTER.source}|\\{time\\}`, "g");

export const hasCounter = (name: string): boolean => COUNTER.test(name);

/** Whether a name changes from file to file. */
export const isPattern = (name: string): boolean => hasCounter(name) || name.includes("{time}");

/** The name with `suffix` before its extension. */
export function withSuffix(name: string, suffix: string): string {
  const extension = extensionOf(name);
  const stem = extension === undefined ? name : name.slice(0, -extension.length - 1);
  return stem + suffix + name.slice(stem.length);
}

/** Fills in a pattern. The time is UTC, so that names sort and none comes twice in autumn. */
export function expandName(pattern: string, counter: number, utc: string): string {
  const time = `${utc.slice(0, "2000-01-01T00:00:00.000".length).replaceAll(":", "-")}Z`;
  return pattern.replace(
    PLACEHOLDERS,
    (match, width = "0") => match === "{time}" ? time : String(counter).padStart(width, "0"),
  );
}

/** Names the files of one run. */
export class FileNames {
  readonly #pattern: string;
  readonly #mayReplace: boolean;
  #counter = 0;
  #lastName: string | undefined;
  #suffix = 0;

  /** Without `mayReplace`, names that are taken are passed over. */
  constructor(pattern: string, mayReplace: boolean) {
    this.#pattern = pattern;
    this.#mayReplace = mayReplace;
  }

  /** The name for a file that starts at `utc`. It is never one that was given just before. */
  next(utc: string): string {
    const nextName = () => expandName(this.#pattern, this.#counter++, utc);
    let name = nextName();
    while (hasCounter(this.#pattern) && this.#isKept(name)) name = nextName();
    if (name !== this.#lastName) {
      this.#lastName = name;
      this.#suffix = 0;
      if (!this.#isKept(name)) return name;
    }
    // The user never asked for these names, so they replace nothing even with --overwrite.
    while (true) {
      const numbered = withSuffix(name, `-${++this.#suffix}`);
      if (!isFile(numbered)) return numbered;
    }
  }

  #isKept(name: string): boolean {
    return !this.#mayReplace && isFile(name);
  }
}

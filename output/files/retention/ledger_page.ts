// One file of a ledger: a line with the format's version, then a line of JSON for each mark. A later
// mark of a name replaces an earlier one. A run holds a lock on the pages that it may still add to.

import { type FileMark, isFileMark, lookAtFile } from "./ownership.ts";

const HEADER = JSON.stringify({ format: "v4cap-ledger", version: 1 });
const FULL_PAGE_BYTES = 128 * 1024;
/** A larger file is not one that v4cap wrote. */
const MOST_PAGE_BYTES = 8 * FULL_PAGE_BYTES;

function parseLine(line: string): Partial<FileMark> | undefined {
  try {
    return JSON.parse(line);
  } catch {
    // Cut off by a power failure, or edited. Its file is then left alone.
    return undefined;
  }
}

/** Adds a mark as the newest. */
function putLast(marks: Map<string, FileMark>, mark: FileMark): void {
  marks.delete(mark.name);
  marks.set(mark.name, mark);
}

/** Closing alone would leave the lock with a child process that is between its fork and its exec. */
function unlockAndClose(file: Deno.FsFile): void {
  try {
    file.unlockSync();
  } finally {
    file.close();
  }
}

export class LedgerPage {
  readonly path: string;
  #totals = { files: 0, bytes: 0 };
  /** The marks in memory that are part of the totals, and with how many bytes. */
  readonly #counted = new WeakMap<FileMark, number>();
  #marks: Map<string, FileMark> | undefined;
  #file: Deno.FsFile | undefined;
  /** The size of the page that `#marks` stands for. */
  #size = 0;

  constructor(path: string) {
    this.path = path;
  }

  /** Its files and their bytes, as far as they have been counted. */
  get totals(): Readonly<{ files: number; bytes: number }> {
    return this.#totals;
  }

  get isLoaded(): boolean {
    return this.#marks !== undefined;
  }

  get isFull(): boolean {
    return this.#size >= FULL_PAGE_BYTES;
  }

  /** The marks, oldest first. `undefined` if another run has the page, or its version is unknown. */
  async marks(): Promise<ReadonlyMap<string, FileMark> | undefined> {
    if (this.#marks) return this.#marks;
    const file = await this.#lock();
    if (file) await this.#read().finally(() => unlockAndClose(file));
    return this.#marks;
  }

  /** Frees the memory of the marks. The totals stay until the marks are read again. */
  unload(): void {
    if (!this.#file) this.#marks = undefined;
  }

  /** Starts a new page. False if another run was first. */
  async create(): Promise<boolean> {
    try {
      this.#file = await Deno.open(this.path, { append: true, createNew: true });
    } catch (error) {
      if (error instanceof Deno.errors.AlreadyExists) return false;
      throw error;
    }
    this.#marks = new Map();
    await this.#file.lock(true);
    return true;
  }

  /** Goes on with an earlier run's page. False if it is full or cannot be had. */
  async resume(): Promise<boolean> {
    this.#file = await this.#lock();
    if (this.#file) await this.#read();
    if (this.#file && this.#marks && !this.isFull) return true;
    this.close();
    return false;
  }

  async add(mark: FileMark): Promise<void> {
    this.forget(this.#marks!.get(mark.name));
    putLast(this.#marks!, mark);
    if (mark.isFinished) this.count(mark, mark.bytes);
    // The line break comes first, so that a line which was cut off spoils no other.
    const line = new TextEncoder().encode(`${this.#size ? "" : HEADER}\n${JSON.stringify(mark)}`);
    for (let at = 0; at < line.length;) at += await this.#file!.write(line.subarray(at));
    this.#size += line.length;
  }

  /** Drops a mark from memory. Its line stays, and stands for nothing once its file is gone. */
  forget(mark: FileMark | undefined): void {
    if (!mark || this.#marks?.get(mark.name) !== mark) return;
    this.#marks.delete(mark.name);
    if (!this.#counted.has(mark)) return;
    this.#totals.files--;
    this.#totals.bytes -= this.#counted.get(mark)!;
  }

  /** Counts a file that was found, at its true size. A killed run's mark has an earlier one. */
  count(mark: FileMark, bytes: number): void {
    if (this.#marks?.get(mark.name) !== mark || this.#counted.has(mark)) return;
    this.#counted.set(mark, bytes);
    this.#totals.files++;
    this.#totals.bytes += bytes;
  }

  /** Deletes the page if it has no marks left, and tells whether it is gone. */
  async removeIfEmpty(): Promise<boolean> {
    if (this.#file) return false;
    if (!await lookAtFile(this.path)) return true;
    if (this.#marks?.size !== 0) return false;
    const file = await this.#lock();
    try {
      if (file && (await file.stat()).size === this.#size) {
        await Deno.remove(this.path);
        return true;
      }
    } finally {
      if (file) unlockAndClose(file);
    }
    // Another run has added to it.
    this.unload();
    return false;
  }

  close(): void {
    if (this.#file) unlockAndClose(this.#file);
    this.#file = undefined;
  }

  async #lock(): Promise<Deno.FsFile | undefined> {
    const info = await lookAtFile(this.path);
    if (!info || info.size > MOST_PAGE_BYTES) return undefined;
    const file = await Deno.open(this.path, { append: true });
    if (await file.tryLock(true)) return file;
    file.close();
    return undefined;
  }

  async #read(): Promise<void> {
    const bytes = await Deno.readFile(this.path);
    const [header, ...lines] = new TextDecoder().decode(bytes).split("\n");
    const version = /"version": ?(\d+)/.exec(header!)?.[1] ?? "1";
    this.#marks = undefined;
    this.#totals = { files: 0, bytes: 0 };
    if (version !== "1") return;
    const marks = new Map<string, FileMark>();
    for (const mark of lines.map(parseLine).filter(isFileMark)) putLast(marks, mark);
    this.#marks = marks;
    this.#size = bytes.length;
  }
}

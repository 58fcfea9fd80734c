import { joinBytes } from "../../media/bytes.ts";
import { followLinks, kindOf, scratchNameBeside } from "../bytes/destination.ts";
import { explainWriteError } from "../bytes/write_errors.ts";
import type { FileSeries } from "./series.ts";
import type { PicturePacket, Writer } from "./writer.ts";

/** Writes a file for each picture. */
export class Stills implements Writer {
  bytes = 0;
  readonly waiting = 0;
  readonly #files: FileSeries;

  constructor(files: FileSeries) {
    this.#files = files;
  }

  async write({ parts, utc, release }: PicturePacket): Promise<void> {
    const bytes = joinBytes(parts);
    release();
    const path = await this.#files.next(utc);
    try {
      await replaceAtomically(path, bytes, (scratch) => this.#files.began(path, scratch));
    } catch (error) {
      throw explainWriteError(path, error);
    }
    this.bytes += bytes.length;
    await this.#files.finished(path, 1, bytes.length);
  }

  async finish(): Promise<void> {}
}

/** A reader sees the old file or the new one, and a failure leaves the old one. */
async function replaceAtomically(
  path: string,
  bytes: Uint8Array,
  onWritten: (scratch: string) => Promise<void>,
): Promise<void> {
  const kind = kindOf(path);
  if (kind === "fifo" || kind === "stream") return await Deno.writeFile(path, bytes);
  const target = followLinks(path);
  const scratch = scratchNameBeside(target);
  try {
    const mode = kind === "file" ? Deno.statSync(target).mode! & 0o777 : undefined;
    await writeNew(scratch, bytes, mode);
    await onWritten(scratch);
    await Deno.rename(scratch, target);
  } catch (error) {
    await Deno.remove(scratch).catch(() => {});
    throw error;
  }
}

/** `Deno.writeFile` would first spend 5 ms on loading Deno's streams. */
async function writeNew(path: string, bytes: Uint8Array, mode?: number): Promise<void> {
  using file = await Deno.open(path, { write: true, createNew: true, mode });
  // The umask has had its say in `open`.
  if (mode !== undefined) await Deno.chmod(path, mode);
  for (let at = 0; at < bytes.length;) at += await file.write(bytes.subarray(at));
}

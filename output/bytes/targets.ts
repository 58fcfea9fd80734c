// The things that a queue can write to, behind one interface.

import { kindOf } from "./destination.ts";
import { keepSynced } from "./disk_sync.ts";
import { Eviction } from "./eviction.ts";
import { cannotWrite } from "./write_errors.ts";

const READER_WAIT_MS = 5000;

/** An open output. Its calls come one at a time. */
export interface Target {
  /** Writes some of the bytes, and tells how many. */
  write(bytes: Uint8Array): Promise<number>;
  /** Regular files only: moves to an offset. */
  seek?(offset: number): Promise<unknown>;
  /** Regular files only: cuts the file off. */
  truncate?(length: number): Promise<void>;
  /** Says that the caller is now held up until what it wrote is taken. */
  hurry?(): void;
  close(): void | Promise<void>;
}

/** Opens a path, or stdout for `-`. `signal` ends the wait for a FIFO's reader. */
export async function openTarget(path: string, signal?: AbortSignal): Promise<Target> {
  if (path === "-") return { write: writeStdout, close() {} };
  const kind = kindOf(path);
  if (kind === "fifo") return openFifo(path, signal);
  if (kind === "stream") {
    const device = await Deno.open(path, { append: true });
    return { write: (bytes) => device.write(bytes), close: () => device.close() };
  }
  return openFile(path);
}

async function writeStdout(bytes: Uint8Array): Promise<number> {
  try {
    return await Deno.stdout.write(bytes);
  } catch (error) {
    // Whoever started us may have made the pipe non-blocking.
    if (!(error instanceof Deno.errors.WouldBlock)) throw error;
    await new Promise((resolve) => setTimeout(resolve, 1));
    return 0;
  }
}

async function openFile(path: string): Promise<Target> {
  const file = await Deno.open(path, { write: true, create: true, truncate: true });
  const sync = keepSynced(path);
  const eviction = new Eviction(path);
  return {
    async write(bytes) {
      const written = await file.write(bytes);
      sync.touch();
      eviction.count(written);
      return written;
    },
    seek: (offset) => file.seek(offset, Deno.SeekMode.Start),
    truncate: (length) => file.truncate(length),
    close: () => sync.finish().finally(() => eviction.done).finally(() => file.close()),
  };
}

/** Opening a FIFO waits for its reader, so here the first write waits and not the caller. */
function openFifo(path: string, signal?: AbortSignal): Target {
  const opening = Deno.open(path, { write: true });
  const reader = Promise.withResolvers<Deno.FsFile>();
  let waiting = true;
  opening.then(reader.resolve, reader.reject);
  const settled = reader.promise.catch(() => {}).finally(() => waiting = false);

  function giveUp(): void {
    if (!waiting) return;
    waiting = false;
    // The only way to end the blocked open is to be its reader for a moment.
    Deno.open(path, { read: true, write: true })
      .then((ours) => opening.then((file) => file.close()).finally(() => ours.close()))
      .catch(() => {});
    reader.reject(
      signal?.aborted
        ? new Deno.errors.BrokenPipe("The FIFO never had a reader")
        : cannotWrite(path, "no program opened this FIFO for reading. Start its reader first"),
    );
  }

  let hurried = false;
  return {
    write: async (bytes) => (await reader.promise).write(bytes),
    hurry() {
      if (!waiting || hurried) return;
      hurried = true;
      const patience = signal ?? AbortSignal.timeout(READER_WAIT_MS);
      if (patience.aborted) return giveUp();
      patience.addEventListener("abort", giveUp);
      settled.then(() => patience.removeEventListener("abort", giveUp));
    },
    close: () => reader.promise.then((file) => file.close(), () => {}),
  };
}

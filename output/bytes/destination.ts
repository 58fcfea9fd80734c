// What lies behind an output's name. These calls are synchronous: each takes microseconds.

import { cannotWrite, explainWriteError } from "./write_errors.ts";

const MOST_LINKS = 40;

/** What a name stands for. Only a `"file"` is ever replaced; a `"stream"` is written through. */
export type DestinationKind = "missing" | "file" | "fifo" | "stream";

/** The path up to and with its last slash. */
function folderOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/") + 1);
}

/** Where symbolic links lead, even if nothing is there yet. It stops at a descriptor's name. */
export function followLinks(path: string): string {
  for (let hops = 0; hops < MOST_LINKS && !namesDescriptor(path); hops++) {
    try {
      const target = Deno.readLinkSync(path);
      path = target.startsWith("/") ? target : folderOf(path) + target;
    } catch {
      break;
    }
  }
  return path;
}

function namesDescriptor(path: string): boolean {
  return /^\/(dev|proc\/[^/]+)\/fd\/\d+$/.test(path);
}

/** Looks at a path. Throws for a folder, and for a path that cannot be looked at. */
export function kindOf(path: string): DestinationKind {
  if (path === "-") return "stream";
  let info: Deno.FileInfo;
  try {
    info = Deno.statSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return "missing";
    throw explainWriteError(path, error);
  }
  if (info.isDirectory) throw cannotWrite(path, "it is a folder. Add a file name");
  if (namesDescriptor(followLinks(path))) return "stream";
  return info.isFile ? "file" : info.isFifo ? "fifo" : "stream";
}

/** Whether `path` is stdout, a FIFO or a device, which is written through. */
export function namesStream(path: string): boolean {
  const kind = kindOf(path);
  return kind === "fifo" || kind === "stream";
}

/** A hidden name in the folder of `path` that nothing else uses. */
export function scratchNameBeside(path: string): string {
  return `${folderOf(path)}.v4cap-${Deno.pid}-${Math.random().toString(36).slice(2)}.tmp`;
}

/**
 * Throws `"output-failed"` if `path` cannot be written, and leaves everything as it was.
 * `byRenaming` says that an existing file is to be replaced by a new one in its folder.
 */
export async function checkWritable(path: string, { byRenaming = false } = {}): Promise<void> {
  const kind = kindOf(path);
  try {
    // Opening a FIFO or a device has effects of its own, so those are taken on trust.
    if (kind === "file") (await Deno.open(path, { write: true })).close();
    if (kind === "missing" || (kind === "file" && byRenaming)) tryFolderOf(followLinks(path));
  } catch (error) {
    throw explainWriteError(path, error);
  }
}

/** Permission bits say nothing of read-only mounts, full disks or root, so this tries it. */
function tryFolderOf(path: string): void {
  const scratch = scratchNameBeside(path);
  using file = Deno.openSync(scratch, { write: true, createNew: true });
  Deno.removeSync(scratch);
  file.writeSync(new Uint8Array(1));
}

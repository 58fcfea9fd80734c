// The folders that a pattern names.

import { explainWriteError } from "../bytes/write_errors.ts";
import { isPattern } from "./names.ts";

/** The folders that `path` lies in, the innermost first. */
export function foldersOf(path: string): string[] {
  return [...path.matchAll(/(?<=[^/])\//g)].map(({ index }) => path.slice(0, index)).reverse();
}

/** Creates the missing folders of `path`, which `pattern` gave. A plain name's are left missing. */
export async function createFolders(pattern: string, path: string): Promise<void> {
  const [folder] = foldersOf(path);
  if (folder === undefined || !isPattern(pattern)) return;
  try {
    await Deno.mkdir(folder, { recursive: true });
  } catch (error) {
    // A file is in the way, which opening `path` explains better.
    if (!(error instanceof Deno.errors.AlreadyExists)) throw explainWriteError(path, error);
  }
}

/**
 * The path to check for writability before capture, so that nothing need be created: `path`, or the
 * outermost folder that `createFolders` would make.
 */
export async function firstToCreate(pattern: string, path: string): Promise<string> {
  let first = path;
  for (const folder of isPattern(pattern) ? foldersOf(path) : []) {
    const found = await Deno.lstat(folder).catch((error) => error);
    if (!(found instanceof Deno.errors.NotFound)) break;
    first = folder;
  }
  return first;
}

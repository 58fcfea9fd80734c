import { messageOf, V4capError } from "../../base/errors.ts";

const ADVICE: Readonly<Record<number, string>> = {
  1: "the system does not permit it. Choose another folder",
  2: "its folder does not exist or takes no files. Create the folder, or choose another",
  5: "the disk reported an input/output error. Check the disk and its cable",
  13: "permission denied. Choose another folder, or change its permissions",
  20: "a part of its path is not a folder. Check the path",
  21: "it is a folder. Add a file name",
  27: "the file has reached the largest size allowed. Cut the recording with --segment",
  28: "the disk is full. Free some space, or choose another disk",
  30: "the file system is read-only. Choose another folder",
  36: "the name is too long. Choose a shorter one",
  40: "its symbolic links form a loop. Check the path",
  122: "the disk quota is used up. Free some space, or choose another disk",
};

function errnoOf(error: unknown): number {
  return Number(/\(os error (\d+)\)/.exec(messageOf(error))?.[1]);
}

/** Whether a write failed because the reader has gone. */
export function isClosedPipe(error: unknown): boolean {
  return error instanceof Deno.errors.BrokenPipe || error instanceof Deno.errors.ConnectionReset;
}

/** The error for an output that cannot be written. `why` gives the cause and what to try. */
export function cannotWrite(path: string, why: string, cause?: unknown): V4capError {
  const name = path === "-" ? "to stdout" : path;
  return new V4capError("output-failed", `Cannot write ${name}: ${why}`, { cause });
}

/** What the system threw, in words that say what to try. */
export function explainWriteError(path: string, error: unknown): V4capError {
  if (error instanceof V4capError) return error;
  const why = ADVICE[errnoOf(error)] ??
    `${messageOf(error).replace(/ \(os error.*/s, "")}. Choose another place`;
  return cannotWrite(path, why, error);
}

import { messageOf, V4capError } from "../../base/errors.ts";
import { invalidValue } from "../../base/values.ts";
import { ByteReader } from "./byte_reader.ts";

/** A file, a pipe or stdin. */
export interface ClipInput {
  /** What messages call it. */
  readonly name: string;
  /** Its bytes; `undefined` for a pipe. */
  readonly length: number | undefined;
  readonly reader: ByteReader;
}

export function cannotPlay(name: string, cause: string): V4capError {
  return new V4capError("invalid-input", `Cannot play ${name}: ${cause}`);
}

/** `work`, unless the signal comes first: then its reason is thrown. A silent pipe may never answer. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = () => reject(signal.reason);
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
  });
}

function causeOf(error: unknown): string {
  if (error instanceof Deno.errors.NotFound) return "there is no such file";
  if (error instanceof Deno.errors.IsADirectory) return "it is a folder. Name a file";
  if (error instanceof Deno.errors.PermissionDenied) return "permission denied";
  return messageOf(error);
}

export async function openInput(
  path: string,
  signal: AbortSignal,
): Promise<ClipInput & Disposable> {
  if (typeof path !== "string" || path === "" || path.includes("\0")) {
    throw invalidValue("the file to play", path, "a file name, or - for stdin");
  }
  const name = path === "-" ? "stdin" : path;
  const refuse = (error: unknown): never => {
    throw cannotPlay(name, causeOf(error));
  };
  if (path === "-" && Deno.stdin.isTerminal()) {
    throw cannotPlay(name, "it is a terminal. Pipe frames into it, or name a file");
  }
  // Opening a FIFO waits for its writer.
  const file = path === "-"
    ? undefined
    : await unlessAborted(Deno.open(path).catch(refuse), signal);
  const info = file?.statSync();
  const source = file ?? Deno.stdin;
  return {
    name,
    length: info?.isFile ? info.size : undefined,
    reader: new ByteReader((into) => unlessAborted(source.read(into).catch(refuse), signal)),
    [Symbol.dispose]: () => file?.close(),
  };
}

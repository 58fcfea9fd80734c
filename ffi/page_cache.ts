import { O, POSIX_FADV } from "./abi.ts";
import { cString, hasLibc } from "./libc.ts";

// All on other threads: on a network, opening a file can take as long as many frames.
const SYMBOLS = {
  open: { parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
  posix_fadvise: { parameters: ["i32", "i64", "i64", "i32"], result: "i32", nonblocking: true },
  close: { parameters: ["i32"], result: "i32", nonblocking: true },
} as const;

let library: Deno.DynamicLibrary<typeof SYMBOLS> | undefined;

/**
 * Has the kernel start writing a file's first `length` bytes to disk, and forget those that are
 * there. It is only advice, so it never fails.
 */
export async function evictFromCache(path: string, length: number): Promise<void> {
  if (!hasLibc()) return;
  const { open, posix_fadvise, close } = (library ??= Deno.dlopen("", SYMBOLS)).symbols;
  const fd = await open(cString(path), O.RDONLY | O.NONBLOCK | O.CLOEXEC | O.NOCTTY);
  if (fd < 0) return;
  await posix_fadvise(fd, 0n, BigInt(length), POSIX_FADV.DONTNEED);
  await close(fd);
}

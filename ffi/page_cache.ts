import { O, POSIX_FADV } from "./abi.ts";
import { kernel } from "./kernel.ts";
import { hasLibc } from "./libc.ts";

const SYMBOLS = {
  posix_fadvise: { parameters: ["i32", "i64", "i64", "i32"], result: "i32", nonblocking: true },
} as const;

let library: Deno.DynamicLibrary<typeof SYMBOLS> | undefined;

/**
 * Has the kernel start writing a file's first `length` bytes to disk, and forget those that are
 * there. It is only advice, so it never fails.
 */
export async function evictFromCache(path: string, length: number): Promise<void> {
  const fd = hasLibc() ? kernel.open(path, O.RDONLY | O.NONBLOCK | O.CLOEXEC | O.NOCTTY) : -1;
  if (fd < 0) return;
  library ??= Deno.dlopen("", SYMBOLS);
  await library.symbols.posix_fadvise(fd, 0n, BigInt(length), POSIX_FADV.DONTNEED);
  kernel.close(fd);
}

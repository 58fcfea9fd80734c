// Look-ups of files that may be gone or forbidden, as those in /proc, /sys and /dev often are.

/** The value of a look-up that may fail for any reason, such as a missing permission. */
export function orNothing<T>(lookUp: () => T): T | undefined {
  try {
    return lookUp();
  } catch {
    return undefined;
  }
}

export function statOf(path: string): Deno.FileInfo | undefined {
  return orNothing(() => Deno.statSync(path));
}

/** The trimmed text of a file, if it can be read. */
export function textOf(path: string): string | undefined {
  return orNothing(() => Deno.readTextFileSync(path).trim());
}

/** The names in a folder; none if it cannot be read. */
export function namesIn(folder: string): string[] {
  return orNothing(() => Array.from(Deno.readDirSync(folder), ({ name }) => name)) ?? [];
}

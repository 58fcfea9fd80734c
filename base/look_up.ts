// Look-ups in /proc, /sys and /dev, whose entries come and go.

/** The value of a look-up that may fail for any reason, such as a missing permission. */
export function orNothing<T>(lookUp: () => T): T | undefined {
  try {
    return lookUp();
  } catch {
    return undefined;
  }
}

/** The names in a folder; none if it cannot be read. */
export function namesIn(folder: string): string[] {
  return orNothing(() => Array.from(Deno.readDirSync(folder), ({ name }) => name)) ?? [];
}

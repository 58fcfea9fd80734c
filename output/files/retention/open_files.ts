// Which files any process has open, as far as /proc shows.

/** How long the main thread is held at a time. /proc waits for no disk. */
const SLICE_MS = 2;

function namesIn(folder: string): string[] {
  try {
    return Array.from(Deno.readDirSync(folder), ({ name }) => name);
  } catch {
    // The process has ended, or is another user's.
    return [];
  }
}

/** The real paths of the open files. */
export async function listOpenFiles(): Promise<Set<string>> {
  const paths = new Set<string>();
  let sliceStart = performance.now();
  for (const pid of namesIn("/proc").filter((name) => /^\d+$/.test(name))) {
    for (const descriptor of namesIn(`/proc/${pid}/fd`)) {
      try {
        paths.add(Deno.readLinkSync(`/proc/${pid}/fd/${descriptor}`));
      } catch {
        // It has been closed since.
      }
      if (performance.now() - sliceStart < SLICE_MS) continue;
      await new Promise((resolve) => setTimeout(resolve));
      sliceStart = performance.now();
    }
  }
  return paths;
}

// Which files each process has open, as far as /proc shows.

import { namesIn, orNothing } from "./look_up.ts";

export interface Descriptor {
  readonly fd: number;
  /** The file's real path, unless it has been closed since or may not be seen. */
  readonly path: string | undefined;
}

export function processIds(): number[] {
  return namesIn("/proc").filter((name) => /^\d+$/.test(name)).map(Number);
}

/** None if the process has ended, or is another user's. */
export function* descriptorsOf(pid: number): Generator<Descriptor> {
  for (const fd of namesIn(`/proc/${pid}/fd`)) {
    yield { fd: Number(fd), path: orNothing(() => Deno.readLinkSync(`/proc/${pid}/fd/${fd}`)) };
  }
}

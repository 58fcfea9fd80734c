import { after } from "../../base/timer.ts";

/** From a change to its sync. The next change comes with the next batch, within the second. */
const SYNC_AFTER_MS = 850;

/** Keeps what is written to a file on its disk, against a power failure. */
export interface DiskSync {
  /** Says that the file has changed. Throws if an earlier sync failed. */
  touch(): void;
  /** Syncs once more, and stops. */
  finish(): Promise<void>;
}

/** Syncs an existing file about once a second while it changes. */
export function keepSynced(path: string): DiskSync {
  // Deno runs the calls on one handle in turn, so a sync on the writer's would hold up its writes.
  const opening = Deno.open(path, { write: true }).catch((error) => void (failure = error));
  /** Set while a change waits for its sync. */
  let cancel: (() => void) | undefined;
  let syncing: Promise<void> | undefined;
  let failure: unknown;

  function sync(): Promise<void> {
    cancel?.();
    cancel = undefined;
    return syncing = opening.then((handle) => handle?.syncData()).catch((error) => {
      // EINVAL, ENOSYS, ENOTSUP: the file system cannot sync, which is no reason to stop recording.
      if (!/os error (22|38|95)\b/.test(error.message)) failure = error;
    }).finally(() => syncing = undefined);
  }

  function syncSoon(): void {
    cancel = after(SYNC_AFTER_MS, () => syncing ? syncSoon() : sync());
  }

  return {
    touch() {
      if (failure) throw failure;
      if (!cancel) syncSoon();
    },
    async finish() {
      while (syncing) await syncing;
      if (cancel) await sync();
      (await opening)?.close();
      if (failure) throw failure;
    },
  };
}

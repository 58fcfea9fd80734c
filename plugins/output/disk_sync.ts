import { after } from "../../base/timer.ts";

const SYNC_EVERY_MS = 1000;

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
  const handle = Deno.openSync(path, { write: true });
  /** Set while a change waits for its sync. */
  let cancel: (() => void) | undefined;
  let syncing: Promise<void> | undefined;
  let failure: unknown;

  function sync(): Promise<void> {
    cancel?.();
    cancel = undefined;
    return syncing = handle.syncData().catch((error) => {
      // EINVAL, ENOSYS, ENOTSUP: the file system cannot sync, which is no reason to stop recording.
      if (!/os error (22|38|95)\b/.test(error.message)) failure = error;
    }).finally(() => syncing = undefined);
  }

  function syncSoon(): void {
    cancel = after(SYNC_EVERY_MS, () => syncing ? syncSoon() : sync());
  }

  return {
    touch() {
      if (failure) throw failure;
      if (!cancel) syncSoon();
    },
    async finish() {
      while (syncing) await syncing;
      if (cancel) await sync();
      handle.close();
      if (failure) throw failure;
    },
  };
}

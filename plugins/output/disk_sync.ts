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
  let changed = false;
  let syncing: Promise<void> | undefined;
  let failure: unknown;

  function sync(): Promise<void> | undefined {
    if (syncing || !changed) return syncing;
    changed = false;
    return syncing = handle.syncData().catch((error) => {
      // EINVAL, ENOSYS, ENOTSUP: the file system cannot sync, which is no reason to stop recording.
      if (!/os error (22|38|95)\b/.test(error.message)) failure = error;
    }).finally(() => syncing = undefined);
  }
  const timer = setInterval(sync, SYNC_EVERY_MS);
  Deno.unrefTimer(timer);

  return {
    touch() {
      if (failure) throw failure;
      changed = true;
    },
    async finish() {
      clearInterval(timer);
      await syncing;
      await sync();
      handle.close();
      if (failure) throw failure;
    },
  };
}

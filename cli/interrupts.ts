// The first Ctrl-C, SIGTERM or hang-up finishes the output. A second Ctrl-C ends the process.

/** `deno task` and `timeout` pass on a signal that the process also got directly. */
const ECHO_MS = 300;
const INTERRUPTED = 130;

/** Runs in a worker, where it sees signals even while a user's loop holds the main thread. */
function watchdog(echoMs: number): void {
  let firstMs: number | undefined;
  Deno.addSignalListener("SIGINT", () => {
    firstMs ??= performance.now();
    if (performance.now() - firstMs > echoMs) Deno.kill(Deno.pid, "SIGKILL");
  });
}

/** A worker takes time and memory, so this is only for runs with a user's code in them. */
export function guardAgainstEndlessLoops(): void {
  const source = `(${watchdog})(${ECHO_MS})`;
  new Worker(`data:text/javascript,${encodeURIComponent(source)}`, { type: "module" });
}

export function onInterrupt(finish: () => void): void {
  let firstMs: number | undefined;
  Deno.addSignalListener("SIGINT", () => {
    firstMs ??= performance.now();
    if (performance.now() - firstMs > ECHO_MS) Deno.exit(INTERRUPTED);
    finish();
  });
  if (Deno.build.os === "windows") return;
  Deno.addSignalListener("SIGTERM", finish);
  // Unheard, a limit on the size of files kills in mid-frame. Heard, it only fails the write.
  Deno.addSignalListener("SIGXFSZ", () => {});
  if (!ignoresHangUp()) Deno.addSignalListener("SIGHUP", finish);
}

/** Under `nohup` it does, and a listener would undo that. */
function ignoresHangUp(): boolean {
  try {
    return /^SigIgn:.*[13579bdf]$/m.test(Deno.readTextFileSync("/proc/self/status"));
  } catch {
    return true;
  }
}

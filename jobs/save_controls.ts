import { messageOf, V4capError } from "../base/errors.ts";
import { statOf } from "../base/look_up.ts";
import { realPathOf } from "../v4l2/nodes.ts";

/** Replaces the file at once, so that a failure leaves the old one. */
export function writeControlFile(path: string, text: string): void {
  const target = realPathOf(path);
  const draft = `${target}.${Deno.pid}.tmp`;
  try {
    const old = statOf(target);
    // A FIFO or a device is written through, never replaced.
    if (old && !old.isFile) return Deno.writeTextFileSync(target, text);
    // Renaming would get around a file's own write protection.
    if (old) Deno.openSync(target, { write: true }).close();
    using file = Deno.openSync(draft, {
      write: true,
      createNew: true,
      mode: old?.mode ?? undefined,
    });
    const bytes = new TextEncoder().encode(text);
    for (let at = 0; at < bytes.length;) at += file.writeSync(bytes.subarray(at));
    file.syncSync();
    Deno.renameSync(draft, target);
  } catch (error) {
    if (statOf(draft)) Deno.removeSync(draft);
    const cause = messageOf(error).replace(/ \(os error.*/s, "").toLowerCase();
    throw new V4capError("output-failed", `Cannot save controls to ${path}: ${cause}`);
  }
}

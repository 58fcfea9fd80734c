import { V4capError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import type { Summary } from "../../base/summary.ts";
import type { FrameRecord, Plugin, PluginContext } from "../../capture/contract.ts";
import { openByteQueue } from "../../output/bytes/byte_queue.ts";
import { checkWritable, namesStream } from "../../output/bytes/destination.ts";
import { createFolders, firstToCreate } from "../../output/files/folders.ts";
import { FileNames, isPattern } from "../../output/files/names.ts";
import { Batches } from "./batches.ts";
import { JSONL } from "./jsonl.ts";
import { safeJson, TOO_LARGE } from "./safe_json.ts";

function typeOf(path: string): "jsonl" | "csv" {
  if (/\.csv$/i.test(path)) return "csv";
  if (/\.jsonl$/i.test(path) || namesStream(path)) return "jsonl";
  throw new V4capError(
    "invalid-option",
    `Cannot use ${JSON.stringify(path)} for the log: end its name in .jsonl or .csv, or give -`,
  );
}

function neverBegan({ ended, frames, damaged }: Summary): boolean {
  const failed = ended === "error" || ended === "disconnected" || ended === "stalled";
  return failed && frames + damaged === 0;
}

/**
 * The timestamp log, as a plugin. The path is checked at once, but the file is replaced only when
 * there is something to tell, so a run that fails to start leaves the last log alone.
 */
export async function createLog(name: string): Promise<Plugin> {
  const path = isPattern(name) ? new FileNames(name, false).next(new Date().toISOString()) : name;
  const type = typeOf(path);
  await checkWritable(await firstToCreate(name, path));

  let context: PluginContext | undefined;
  const warn = (message: string) => context?.warn(message);
  const handlers = {
    onError: (error: unknown) => context?.fail(error),
    onPipeClosed: () => context?.end("pipe-closed"),
  };
  const csv = type === "csv"
    ? new (await import("./csv.ts")).CsvLog(path, { canRewrite: !namesStream(path), warn })
    : undefined;
  const format = csv ?? JSONL;
  const batches = new Batches(
    () =>
      createFolders(name, path).then(() =>
        csv ? csv.open(handlers) : openByteQueue(path, handlers)
      ),
    handlers.onError,
  );

  // The stream record, and events from plugins that started earlier, wait for the file to open.
  let opening = "";
  function write(lines: string): Promise<void> | undefined {
    const text = opening + lines;
    opening = "";
    return batches.add(text);
  }

  let hasWarnedOfSize = false;
  function notesOf(frame: FrameRecord): string {
    const notes = safeJson(frame.notes);
    if (notes === undefined && !hasWarnedOfSize) {
      hasWarnedOfSize = true;
      warn(
        `The notes of frame ${frame.index} are over ${LIMITS.noteCharacters} characters of JSON. ` +
          "The log leaves such notes out: write large data to a file of its own",
      );
    }
    return notes ?? TOO_LARGE;
  }

  return {
    name: "log",
    start(stream, given) {
      context = given;
      opening = format.stream(stream) + opening;
    },
    logged: (frame) => write(format.frame(frame, notesOf(frame))),
    event(event) {
      if (context) return write(format.event(event));
      opening += format.event(event);
      return undefined;
    },
    async stop(summary) {
      if (!batches.isOpen && neverBegan(summary)) return;
      await write(format.summary(summary));
      await batches.close();
    },
  };
}

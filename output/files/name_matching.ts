// From a pattern to the files on disk that fit it.

import { extensionOf } from "../file_types.ts";
import { DATE_FIELDS } from "./date_fields.ts";
import { expandName, hasCounter, type NamePart, partsOf } from "./names.ts";

const TIME_SHAPE = "\\d{4}-\\d\\d-\\d\\dT\\d\\d-\\d\\d-\\d\\d\\.\\d{3}Z";

const escaped = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

/** The folders before a pattern's first placeholder, with their last slash; `""` if it has none. */
export function fixedStartOf(pattern: string): string {
  let start = "";
  for (const part of partsOf(pattern)) {
    if (part.kind !== "text") break;
    start += part.text;
  }
  return start.slice(0, start.lastIndexOf("/") + 1);
}

function shapeOf(part: NamePart): string {
  if (part.kind === "text") return escaped(part.text);
  if (part.kind === "counter") return `(\\d{${Math.max(1, part.digits)},})`;
  return part.kind === "time" ? TIME_SHAPE : DATE_FIELDS[part.letter]!.shape;
}

/** A regular expression for each folder below the fixed start, and one for the file. */
function levelShapes(pattern: string): string[] {
  const skipped = fixedStartOf(pattern).split("/").length - 1;
  const levels = partsOf(pattern).map(shapeOf).join("").split("/").slice(skipped);
  // A name that was taken has a number before its extension.
  const extension = extensionOf(expandName(pattern, 0, "2000-01-01T00:00:00.000Z"));
  const file = levels.pop()!;
  const end = extension === undefined ? file.length : file.lastIndexOf("\\.");
  return [...levels, `${file.slice(0, end)}(?:-\\d+)?${file.slice(end)}`];
}

/** What the names of a pattern look like, after its fixed start. */
export function nameShapeOf(pattern: string): RegExp {
  return new RegExp(`^${levelShapes(pattern).join("/")}$`);
}

/** One more than the highest counter among the files that fit a pattern, or 0. */
export async function nextCounter(pattern: string): Promise<number> {
  if (!hasCounter(pattern)) return 0;
  const levels = levelShapes(pattern).map((shape) => new RegExp(`^${shape}$`));
  let next = 0;
  const search = async (folder: string, depth: number, inherited?: string): Promise<void> => {
    try {
      for await (const { name } of Deno.readDir(folder || ".")) {
        const match = levels[depth]!.exec(name);
        if (!match) continue;
        const counter = match[1] ?? inherited;
        if (depth < levels.length - 1) await search(`${folder}${name}/`, depth + 1, counter);
        // Counting on from a stranger's very long number would soon be inexact.
        else if (Number(counter) < 1e15) next = Math.max(next, Number(counter) + 1);
      }
    } catch {
      // Missing, or no folder. If that matters, writing there says so.
    }
  };
  await search(fixedStartOf(pattern), 0);
  return next;
}

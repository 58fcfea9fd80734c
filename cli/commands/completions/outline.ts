// What can be typed where, whatever the shell.

import { allFormats } from "../../../media/pixels/formats.ts";
import { describeBuiltins } from "../../../plugins/builtins.ts";
import type { Argument, Command } from "../../command.ts";
import { type Flag, flagLetter, flagName, type Flags, GENERAL } from "../../flags.ts";

/** What a shell offers for a value. */
export interface Completion {
  readonly words: readonly string[];
  /** Any file, or the video nodes that exist when the user asks. */
  readonly paths?: "files" | "nodes";
}

export interface FlagOutline {
  readonly name: string;
  readonly letter?: string;
  readonly brief: string;
  readonly repeats: boolean;
  /** A switch has none. */
  readonly value?: Completion;
}

export interface CommandOutline {
  readonly name: string;
  readonly brief: string;
  readonly flags: readonly FlagOutline[];
  readonly argument: Completion;
}

const FILES: Completion = { words: [], paths: "files" };
const HELP: Flags = { help: { group: "General", brief: "List this command's flags" } };

async function offersByPlaceholder(): Promise<Record<string, Completion>> {
  const formats = allFormats().flatMap(({ fourcc, names }) => [fourcc.trim(), ...names]);
  return {
    DEVICE: { words: ["virtual"], paths: "nodes" },
    FORMAT: { words: [...new Set(formats)] },
    PLUGIN: { words: (await describeBuiltins()).map(({ name }) => name), paths: "files" },
    FILE: FILES,
    LOG: FILES,
    SCRIPT: FILES,
  };
}

export async function outline(commands: ReadonlyMap<string, Command>): Promise<CommandOutline[]> {
  const offers = await offersByPlaceholder();
  const offerFor = ({ placeholder = "", choices }: Partial<Flag | Argument>): Completion =>
    choices ? { words: choices } : offers[placeholder] ?? { words: [] };
  return [...commands].map(([name, command]) => ({
    name,
    brief: command.brief,
    flags: Object.entries<Flag>({ ...command.flags, ...GENERAL, ...HELP }).map(([key, flag]) => ({
      name: flagName(key),
      letter: flagLetter(key),
      brief: flag.brief,
      repeats: flag.repeats ?? false,
      value: flag.placeholder === undefined ? undefined : offerFor(flag),
    })),
    argument: offerFor(command.arguments[0] ?? {}),
  }));
}

/** Text as one word. All three shells read it this way, as long as it has no backslash. */
export function quoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

import type { Command } from "./command.ts";
import { ALIASES, flagName, GENERAL } from "./flags.ts";
import { table, type Terminal } from "./terminal.ts";

const EXAMPLES = [
  "snap photo.jpg",
  "snap -d virtual hello.jpg",
  "record take.mkv --size 720p --duration 10s --log take.jsonl",
  "record door.mkv --plugin motion --plugin stamp",
  "report take.jsonl",
];

function section(
  terminal: Terminal,
  title: string,
  rows: readonly (readonly string[])[],
): string[] {
  return rows.length === 0 ? [] : ["", terminal.styled("bold", title), ...table(rows, "  ")];
}

const exampleRows = (examples: readonly string[]): string[][] =>
  examples.map((words) => [`v4cap ${words}`]);

export function generalHelp(terminal: Terminal, commands: ReadonlyMap<string, Command>): string {
  return [
    "v4cap captures from Linux V4L2 devices, with true timestamps.",
    "",
    "Usage: v4cap COMMAND [FLAGS]",
    ...section(terminal, "Commands", [...commands].map(([name, { brief }]) => [name, brief])),
    ...section(terminal, "Examples", exampleRows(EXAMPLES)),
    "",
    "`v4cap COMMAND --help` lists a command's flags, and `v4cap --version` gives the version.",
  ].join("\n");
}

export function commandHelp(terminal: Terminal, name: string, command: Command): string {
  const usage = command.arguments.map(({ placeholder, optional, repeats }) => {
    return optional ? `[${placeholder}${repeats ? "…" : ""}]` : placeholder;
  });
  const flags = Object.entries({ ...command.flags, ...GENERAL }).map(([key, flag]) => {
    const letter = Object.entries(ALIASES).find(([, long]) => long === key)?.[0];
    const value = "placeholder" in flag ? ` ${flag.placeholder}` : "";
    return [`${letter ? `-${letter},` : "   "} --${flagName(key)}${value}`, flag.brief];
  });
  return [
    `${command.brief}.`,
    ...command.details ? [command.details] : [],
    "",
    `Usage: v4cap ${[name, "[FLAGS]", ...usage].join(" ")}`,
    ...table(command.arguments.map(({ placeholder, brief }) => [placeholder, brief]), "  "),
    ...section(terminal, "Examples", exampleRows(command.examples)),
    ...section(terminal, "Flags", flags),
  ].join("\n");
}

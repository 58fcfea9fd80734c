// From the words of a command line to a command and its values. stricli scans and prints help.

import * as stricli from "@stricli/core";
import { messageOf, V4capError } from "../base/errors.ts";
import { nearest } from "../base/nearest.ts";
import type { Command, Session } from "./command.ts";
import { COMMANDS } from "./commands.ts";
import { ALIASES, type Flag, GENERAL } from "./flags.ts";
import type { Terminal } from "./terminal.ts";

/** A command that is ready to run. */
export type Invocation = (session: Session) => Promise<void> | void;

const INTRODUCTION = `Captures from Linux V4L2 devices, with true timestamps.

EXAMPLES
  v4cap list
  v4cap snap photo.jpg
  v4cap snap -d virtual hello.jpg
  v4cap record take.mkv --size 720p --duration 10s --log take.jsonl
  v4cap record --plugin motion --plugin stamp door.mkv
  v4cap record --help`;

const kebabCased = (name: string): string =>
  name.replaceAll(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

function parameterFor({ brief, placeholder, repeats }: Flag): unknown {
  if (placeholder === undefined) {
    return { kind: "boolean", brief, optional: true, withNegated: false };
  }
  return {
    kind: "parsed",
    parse: String,
    brief: `${placeholder}: ${brief}`,
    placeholder,
    optional: true,
    variadic: repeats,
  };
}

function positionalsOf({ arguments: list }: Command): unknown {
  const parameters = list.map((argument) => ({ ...argument, parse: String }));
  if (!list.at(-1)?.repeats) return { kind: "tuple", parameters };
  // stricli has no tuple that ends in a list, so the first argument stands for them all.
  const minimum = list.filter(({ optional }) => !optional).length;
  return { kind: "array", parameter: { ...parameters[0], optional: undefined }, minimum };
}

function route(
  name: string,
  command: Command,
  found: (invocation: Invocation) => void,
): stricli.Command<stricli.CommandContext> {
  const flags = Object.entries({ ...command.flags, ...GENERAL });
  const examples = command.examples.map((example) => `  v4cap ${example}`).join("\n");
  const usage = command.arguments.map(({ placeholder, optional, repeats }) => {
    return optional ? `[${placeholder}${repeats ? "…" : ""}]` : placeholder;
  });
  return stricli.buildCommand({
    func: (values: never, ...args: (string | undefined)[]) => {
      found((session) => command.run(session, values, ...args.filter((arg) => arg !== undefined)));
    },
    parameters: {
      flags: Object.fromEntries(flags.map(([flag, spec]) => [flag, parameterFor(spec)])),
      aliases: Object.fromEntries(
        Object.entries(ALIASES).filter(([, long]) => flags.some(([flag]) => flag === long)),
      ),
      positional: positionalsOf(command),
    } as never,
    docs: {
      brief: command.brief,
      fullDescription: [`${command.brief}.`, command.details ?? [], `\nEXAMPLES\n${examples}`]
        .flat().join("\n"),
      customUsage: [(name === "run" ? ["[FLAGS]", ...usage] : [...usage, "[FLAGS]"]).join(" ")],
    },
  });
}

function usageError(cause: string, command = ""): V4capError {
  return new V4capError(
    "invalid-option",
    `${cause}${cause.endsWith("?") ? "" : "."} See \`v4cap ${command && `${command} `}--help\``,
  );
}

function scanProblem(error: unknown, command: Command): string {
  if (!(error instanceof stricli.ArgumentScannerError)) return messageOf(error);
  const flags = Object.keys({ ...command.flags, ...GENERAL }).map(kebabCased);
  return stricli.formatMessageForArgumentScannerError(error, {
    FlagNotFoundError({ input }): string {
      const meant = nearest(input, flags);
      return `Unknown flag --${input}${meant ? `. Did you mean --${meant}?` : ""}`;
    },
    AliasNotFoundError: ({ input }) =>
      `Unknown flag -${input}. A name that starts with - goes after --`,
    UnsatisfiedFlagError: ({ externalFlagName }) => `--${externalFlagName} needs a value`,
    UnexpectedFlagError: ({ externalFlagName }) => `--${externalFlagName} is given twice`,
    UnexpectedPositionalError: ({ input }) => `Unexpected argument ${JSON.stringify(input)}`,
    UnsatisfiedPositionalError: ({ placeholder }) => `Missing ${placeholder}`,
  });
}

/** What follows a script's name is the script's, flags included. */
function withScriptArguments(words: readonly string[]): readonly string[] {
  const script = words.findIndex((word, position) =>
    position > 0 && (word === "--" || !word.startsWith("-"))
  );
  return script < 0 || words[script] === "--" ? words : words.toSpliced(script, 0, "--");
}

function checkCommandName(name: string): void {
  if (Object.hasOwn(COMMANDS, name) || name === "--help" || name === "-h") return;
  if (name.startsWith("-")) throw usageError(`Give a command before ${name}`);
  const meant = nearest(name, Object.keys(COMMANDS));
  throw usageError(`Unknown command ${name}${meant ? `. Did you mean ${meant}?` : ""}`);
}

/** Gives nothing where the words asked for help, which is then printed. */
export async function parse(
  given: readonly string[],
  terminal: Terminal,
): Promise<Invocation | undefined> {
  const words = given.length === 0 || given[0] === "help"
    ? [...given.slice(1, 2), "--help"]
    : given;
  const name = words[0]!;
  checkCommandName(name);
  let invocation: Invocation | undefined;
  let problem: V4capError | undefined;
  const commands = new Map<string, Command>();
  for (const one of name in COMMANDS ? [name] : Object.keys(COMMANDS)) {
    commands.set(one, (await COMMANDS[one]!()).default);
  }
  const routes = Object.fromEntries([...commands].map(([one, command]) => {
    return [one, route(one, command, (found) => invocation = found)];
  }));
  const root = stricli.buildRouteMap({
    routes,
    docs: { brief: "", fullDescription: INTRODUCTION },
  });
  const application = stricli.buildApplication(root, {
    name: "v4cap",
    scanner: { caseStyle: "allow-kebab-for-camel", allowArgumentEscapeSequence: true },
    documentation: { disableAnsiColor: Deno.noColor || !terminal.stdout.isTerminal() },
    localization: {
      text: {
        ...stricli.text_en,
        exceptionWhileParsingArguments(error): string {
          problem ??= usageError(scanProblem(error, commands.get(name)!), name);
          return "";
        },
      },
    },
  });
  const stdout = { write: (text: string): void => void terminal.print(text.trimEnd()) };
  const process = { stdout, stderr: { write(): void {} } };
  await stricli.run(application, name === "run" ? withScriptArguments(words) : words, { process });
  if (problem) throw problem;
  return invocation;
}

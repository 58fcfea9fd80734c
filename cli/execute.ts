import { messageOf, V4capError } from "../base/errors.ts";
import manifest from "../deno.json" with { type: "json" };
import type { Session } from "./command.ts";
import { parse } from "./parse.ts";

/** Prints a failure, and gives its exit status. */
export function reportFailure({ terminal }: Session, error: unknown): number {
  terminal.status("");
  terminal.error(messageOf(error));
  return error instanceof V4capError ? error.exitCode : 1;
}

/** Runs one command line, and gives its exit status. */
export async function execute(words: readonly string[], session: Session): Promise<number> {
  const { terminal, signal } = session;
  try {
    if (words[0] === "--version" || words[0] === "-V") terminal.print(`v4cap ${manifest.version}`);
    else await (await parse(words, terminal))?.(session);
    return 0;
  } catch (error) {
    return signal.aborted && error === signal.reason ? 0 : reportFailure(session, error);
  }
}

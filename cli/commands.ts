import type { Command } from "./command.ts";

/** Every command, in the order of the help. Each loads only when it is used. */
export const COMMANDS: Readonly<Record<string, () => Promise<{ default: Command }>>> = {
  list: () => import("./commands/list.ts"),
  info: () => import("./commands/info.ts"),
  controls: () => import("./commands/controls.ts"),
  snap: () => import("./commands/snap.ts"),
  record: () => import("./commands/record.ts"),
  watch: () => import("./commands/watch.ts"),
  run: () => import("./commands/run.ts"),
  play: () => import("./commands/play.ts"),
  forward: () => import("./commands/forward.ts"),
  report: () => import("./commands/report.ts"),
  plugins: () => import("./commands/plugins.ts"),
  completions: async () => ({
    default: (await import("./commands/completions.ts")).completionsOf(loadCommands),
  }),
};

export async function loadCommands(): Promise<Map<string, Command>> {
  const commands = new Map<string, Command>();
  for (const [name, load] of Object.entries(COMMANDS)) commands.set(name, (await load()).default);
  return commands;
}

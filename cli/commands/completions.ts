import { parseChoice } from "../../base/values.ts";
import { type Command, command } from "../command.ts";
import { bashScript } from "./completions/bash.ts";
import { fishScript } from "./completions/fish.ts";
import { outline } from "./completions/outline.ts";
import { zshScript } from "./completions/zsh.ts";

const SHELLS = ["bash", "zsh", "fish"] as const;
const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };

/** It is handed the list of commands, which it cannot import because it is on it. */
export function completionsOf(loadCommands: () => Promise<ReadonlyMap<string, Command>>): Command {
  return command({
    brief: "Print tab completions for a shell",
    examples: [
      "completions bash > ~/.local/share/bash-completion/completions/v4cap",
      "completions zsh > ~/.zfunc/_v4cap",
      "completions fish > ~/.config/fish/completions/v4cap.fish",
    ],
    arguments: [{ placeholder: "SHELL", brief: "bash, zsh or fish", choices: SHELLS }],
    flags: {},
    async run({ terminal }, _flags, shell): Promise<void> {
      const script = SCRIPTS[parseChoice("the shell", shell, SHELLS)];
      terminal.print(script(await outline(await loadCommands())));
    },
  });
}

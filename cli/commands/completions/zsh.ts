import { type CommandOutline, type Completion, type FlagOutline, quoted } from "./outline.ts";

const PATHS = { files: "_files", nodes: "compadd /dev/video*(N)" };

/** An action for `_arguments`. */
function action({ words, paths }: Completion): string {
  const steps = [
    ...words.length > 0 ? [`compadd ${words.join(" ")}`] : [],
    ...paths ? [PATHS[paths]] : [],
  ];
  return steps.length > 0 ? `{${steps.join("; ")}}` : " ";
}

function specifications({ name, letter, brief, repeats, value }: FlagOutline): string[] {
  const rest = `[${brief.replaceAll(/[[\]]/g, "\\$&")}]${value ? `:value:${action(value)}` : ""}`;
  const spellings = [`--${name}${value ? "=" : ""}`, ...letter ? [`-${letter}`] : []];
  return spellings.map((spelling) => `${repeats ? "*" : ""}${spelling}${rest}`);
}

function branch({ name, flags, argument }: CommandOutline): string {
  const words = [...flags.flatMap(specifications), `*:argument:${action(argument)}`].map(quoted);
  return `    ${name}) ${["_arguments -S", ...words].join(" \\\n      ")} ;;`;
}

export function zshScript(commands: readonly CommandOutline[]): string {
  return `#compdef v4cap
_v4cap() {
  local -a commands=(
${commands.map(({ name, brief }) => `    ${quoted(`${name}:${brief}`)}`).join("\n")}
  )
  if ((CURRENT == 2)); then
    [[ $PREFIX == -* ]] && compadd -- --help --version || _describe command commands
    return
  fi
  shift words
  ((CURRENT--))
  case $words[1] in
    help) _describe command commands ;;
${commands.map(branch).join("\n")}
  esac
}

# Loaded from fpath this file is itself the function; otherwise it was sourced.
if [[ $funcstack[1] == _v4cap ]]; then _v4cap "$@"; else compdef _v4cap v4cap; fi`;
}

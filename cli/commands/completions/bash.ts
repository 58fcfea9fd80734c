import { type CommandOutline, type Completion, type FlagOutline, quoted } from "./outline.ts";

function spellings({ name, letter }: FlagOutline): string[] {
  return letter ? [`--${name}`, `-${letter}`] : [`--${name}`];
}

function assignments({ words, paths }: Completion): string {
  return `words=${quoted(words.join(" "))} paths=${paths ?? ""}`;
}

function branch({ name, flags, argument }: CommandOutline): string {
  const values = flags.flatMap((flag) =>
    flag.value ? [`        ${spellings(flag).join("|")}) ${assignments(flag.value)} ;;`] : []
  );
  return [
    `    ${name})`,
    `      flags=${quoted(flags.map(({ name }) => `--${name}`).join(" "))}`,
    "      case $previous in",
    ...values,
    `        *) ${assignments(argument)} ;;`,
    "      esac ;;",
  ].join("\n");
}

export function bashScript(commands: readonly CommandOutline[]): string {
  return `_v4cap() {
  local current=$2 previous=$3 command=\${COMP_WORDS[1]} flags='' words='' paths=''
  # Bash splits --flag=value into three words.
  [[ $previous == = ]] && previous=\${COMP_WORDS[COMP_CWORD - 2]}
  ((COMP_CWORD == 1)) && command=''
  case $command in
    ''|help) flags='--help --version' words=${quoted(commands.map(({ name }) => name).join(" "))} ;;
${commands.map(branch).join("\n")}
  esac
  [[ $current == -* ]] && words=$flags paths=''
  mapfile -t COMPREPLY < <(
    compgen -W "$words" -- "$current"
    [[ $paths == files ]] && compgen -f -- "$current"
    [[ $paths == nodes ]] && compgen -W "$(compgen -G '/dev/video*')" -- "$current"
  )
  [[ $paths != files ]] || compopt -o filenames 2>/dev/null
}
complete -F _v4cap v4cap`;
}

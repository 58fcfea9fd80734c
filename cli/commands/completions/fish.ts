import { type CommandOutline, type Completion, type FlagOutline, quoted } from "./outline.ts";

function offered({ words, paths }: Completion): string[] {
  const values = paths === "nodes" ? [...words, "/dev/video*"] : words;
  return [
    paths === "files" ? "-F" : "-f",
    ...values.length > 0 ? ["-a", quoted(values.join(" "))] : [],
  ];
}

function described({ name, letter, brief, value }: FlagOutline): string[] {
  return [
    `-l ${name}`,
    ...letter ? [`-s ${letter}`] : [],
    ...value ? ["-r", ...offered(value)] : [],
    `-d ${quoted(brief)}`,
  ];
}

function rules({ name, brief, flags, argument }: CommandOutline): string[] {
  const within = `-n '__v4cap_after ${name}'`;
  return [
    `-n '__v4cap_after "" help' -f -a ${name} -d ${quoted(brief)}`,
    ...flags.map((flag) => [within, ...described(flag)].join(" ")),
    // Fish offers files unless it is told not to, and -F would force them on every flag too.
    ...argument.paths === "files" ? [] : [[within, ...offered(argument)].join(" ")],
  ];
}

export function fishScript(commands: readonly CommandOutline[]): string {
  const general = `-n '__v4cap_after ""' -l help -l version`;
  return `function __v4cap_after
  set -l words (commandline -opc)
  contains -- "$words[2]" $argv
end
${[general, ...commands.flatMap(rules)].map((rule) => `complete -c v4cap ${rule}`).join("\n")}`;
}

import assert from "node:assert/strict";
import { loadCommands } from "../../cli/commands.ts";
import { run, testInFolder } from "../support/cli.ts";
import { cli } from "../support/in_process.ts";

const RECORD_ARGUMENTS = 'v4cap() { echo "$*" >> typed; }';

/** How each shell starts, and loads its completions the way that docs/install.md says. */
const SHELLS = {
  bash: { start: "bash --norc", file: "v4cap", setUp: `${RECORD_ARGUMENTS}; source ./v4cap` },
  zsh: {
    start: "zsh -f",
    file: "_v4cap",
    setUp: `${RECORD_ARGUMENTS}; fpath+=$PWD; autoload -U compinit; compinit -u`,
  },
  fish: {
    start: "fish --no-config",
    file: "v4cap.fish",
    setUp: 'function v4cap; echo "$argv" >> typed; end; source v4cap.fish',
  },
};

/** What is typed, with its tabs, and the arguments that come of it. */
const LINES = [
  ["rec\t", "record"],
  ["--vers\t", "--version"],
  ["help sn\t", "help snap"],
  ["snap --io us\t--rot\t2\t", "snap --io userptr --rotate 270"],
  ["snap --io=dm\t", "snap --io dmabuf"],
  ["snap -d vi\t--format yuyv4\t", "snap -d virtual --format yuyv422"],
  ["record --max-b\t9 --as we\t", "record --max-buffers 9 --as webm"],
  ["play --io w\t", "play --io write"],
  ["watch --plugin mot\t--plugin my_p\t", "watch --plugin motion --plugin my_plugin.ts"],
  ["report --json two\t", "report --json two words.jsonl"],
  ["snap --log two\t", "snap --log two words.jsonl"],
  ["completions z\t", "completions zsh"],
  // Another command's flag, and a file where none belongs
  ["list --cod\t", "list --cod"],
  ["snap --io my_p\t", "snap --io my_p"],
  ["info my_p\t", "info my_p"],
];

for (const [shell, { start, file, setUp }] of Object.entries(SHELLS)) {
  testInFolder(`Tab completes commands, flags and values in ${shell}`, async (folder) => {
    await Deno.writeTextFile(`${folder}/${file}`, (await cli(["completions", shell])).stdout);
    await Deno.writeTextFile(`${folder}/my_plugin.ts`, "");
    await Deno.writeTextFile(`${folder}/two words.jsonl`, "");
    const input = [setUp, ...LINES.map(([keys]) => `v4cap ${keys}`), "exit", ""].join("\n");
    // `script` gives the shell a terminal.
    const { stdout } = await run(["script", "--quiet", "--command", start, "/dev/null"], {
      cwd: folder,
      input,
      env: { HOME: folder, TERM: "xterm", LC_ALL: "C.UTF-8" },
      timeout: 60_000,
    });
    const typed = (await Deno.readTextFile(`${folder}/typed`)).trimEnd().split("\n");
    // zsh joins a flag to its value with =.
    assert.deepEqual(typed.map((line) => line.replace("=", " ")), LINES.map(([, words]) => words));
    assert.doesNotMatch(stdout, /not found|invalid|No matches/);
  });
}

testInFolder("the values that a shell offers are those that v4cap takes", async (folder) => {
  const commands = await loadCommands();
  const checked = { snap: ["io", "as", "rotate", "flip"], record: ["as", "codec"] };
  for (const [name, keys] of Object.entries(checked)) {
    for (const key of keys) {
      const { choices } = commands.get(name).flags[key];
      const words = [name, "-d", "virtual", `${folder}/a.jpg`, `--${key}`, "nonsense"];
      const { stderr } = await cli(words);
      const listed = /(?:give|Use) (.* or \S+?)(?:,|\n)/.exec(stderr)[1];
      assert.deepEqual(listed.replaceAll(".", "").split(/, | or /), choices, `${name} --${key}`);
    }
  }
});

Deno.test("an unknown shell is a usage error that lists the known ones", async () => {
  const { code, stderr } = await cli("completions tcsh");
  assert.equal(code, 2);
  assert.match(stderr, /bash, zsh or fish/);
});

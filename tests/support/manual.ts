// The code in the README and the manual, and a shell to run it in. A block marked `ignore` is left out.

import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { ROOT, run, spawn } from "./cli.ts";

export const PAGES = ["README.md", "CONTRIBUTING.md", ...globSync("docs/*.md", { cwd: ROOT })]
  .sort();
/** tests/tools runs the first page's commands, and tests/plugins the second's. */
const RUN_ELSEWHERE = ["docs/install.md", "docs/plugins.md"];
/** A command for which the virtual camera cannot stand in. */
const NEEDS_KERNEL = /v4cap (play|forward) |--through|-d \/dev\//;

/** What the examples take for granted. */
const GIVEN = `
mkdir day
echo 'export default { frame() {} }' >blur.ts
ffmpeg -v error -f lavfi -i testsrc=d=0.1 -pix_fmt yuv420p clip.y4m -pix_fmt yuv420p film.mp4
head -c 1843200 /dev/zero >frames.raw
`;

function codeOf(page) {
  const text = Deno.readTextFileSync(`${ROOT}/${page}`);
  const blocks = [...text.matchAll(/^```(sh|ts)\n(.*?)^```/gms)];
  const ofLanguage = (name) => blocks.filter((block) => block[1] === name).map((block) => block[2]);
  const cells = [...text.matchAll(/^\| `.*?` +\| `(v4cap .*?)` +\|$/gm)].map(([, code]) => code);
  const lines = ofLanguage("sh").flatMap((code) => code.trimEnd().split(/(?<!\\)\n/));
  return { modules: ofLanguage("ts"), commands: [...lines, ...cells] };
}

/** The pages that have commands for a real kernel, or else for the virtual camera. */
export function examples({ needsKernel }) {
  const pages = PAGES.filter((page) => !RUN_ELSEWHERE.includes(page)).map((page) => {
    const { modules, commands } = codeOf(page);
    const chosen = commands.filter((line) => NEEDS_KERNEL.test(line) === needsKernel);
    return { page, modules, commands: chosen };
  }).filter(({ commands }) => commands.length > 0);
  assert.ok(pages.length > 0);
  return pages;
}

/** Runs a line in a shell, after `prelude` has defined `v4cap` from `$DENO` and `$MAIN`. */
export function inShell(prelude, line, cwd) {
  const env = { DENO: Deno.execPath(), MAIN: `${ROOT}/cli/main.ts` };
  return spawn(["bash", "-eo", "pipefail", "-c", `${prelude}\n${line}`], { cwd, env }).done;
}

/** Each command, as `execute` runs it, has to exit 0. */
export async function runExamples({ modules, commands }, cwd, { step }, execute) {
  await run(["bash", "-ec", GIVEN], { cwd });
  for (const code of modules) {
    Deno.writeTextFileSync(`${cwd}/${/^\/\/ ([\w.]+)/.exec(code)[1]}`, code);
  }
  for (const command of commands) {
    await step(command, async () => {
      const { code, stderr } = await execute(command);
      assert.equal(code, 0, stderr);
    });
  }
}

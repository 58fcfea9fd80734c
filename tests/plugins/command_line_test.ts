// Plugins and scripts as whole processes: exit statuses, signals and the folder they run from.

import assert from "node:assert/strict";
import {
  readLog,
  ROOT,
  run,
  spawn,
  startV4cap,
  testInFolder,
  until,
  v4cap,
} from "../support/cli.ts";
import { decode, writeFiles } from "./support.ts";

const VIRTUAL = ["-d", "virtual", "--size", "320x240"];

const NODE_PROJECT = {
  "package.json": '{ "type": "commonjs", "dependencies": { "not-installed": "1" } }',
  "node_modules/other/index.js": "",
  "src/limit.ts": "export const LIMIT: number = await Promise.resolve(3);",
  "src/mine.ts": `import type { Plugin } from "v4cap";
    import { encode } from "npm:uqr@0.1.3";
    import { LIMIT } from "./limit.ts";
    export default ({ text }): Plugin => ({
      frame(frame) {
        if (frame.index === LIMIT) throw new Error(text + encode(text).size);
      },
    });`,
};

async function checkFailingPlugin(start, cwd) {
  writeFiles(cwd, NODE_PROJECT);
  const plugin = "src/mine.ts,text=size ";
  const { code, stderr } = await start(["record", "a.mkv", "-q", ...VIRTUAL, "--plugin", plugin]);
  assert.equal(code, 6, stderr);
  assert.match(stderr, /Plugin mine\.ts failed in frame\(\): size 23\n/);
  assert.deepEqual(stderr.match(/(?<=^ +at .*)\/src\/\w+\.ts:\d+/gm), ["/src/mine.ts:6"]);
  assert.equal(stderr.match(/^ +at /gm).length, 1, stderr);
  assert.equal((await decode(`${cwd}/a.mkv`)).pictures.length, 3);
}

testInFolder("a plugin in a Node project runs, and fails with its line", (cwd) => {
  return checkFailingPlugin((args) => v4cap(args, { cwd }), cwd);
});

testInFolder("so it does under a bundle of v4cap in that project", async (cwd) => {
  const bundle = `${cwd}/v4cap.js`;
  await run([Deno.execPath(), "bundle", "-q", "-o", bundle, `${ROOT}/cli/main.ts`], { cwd: ROOT });
  const launcher = [Deno.execPath(), "run", "-A", "--no-config", "--no-lock", bundle];
  await checkFailingPlugin((args) => spawn([...launcher, ...args], { cwd }).done, cwd);
});

testInFolder("a plugin is checked before the camera is opened", async (cwd) => {
  writeFiles(cwd, { "a.js": "export default { onFrame() {} };" });
  const { code, stderr } = await v4cap(["watch", "-d", "./gone", "--plugin", "a.js"], { cwd });
  assert.equal(code, 6);
  assert.match(stderr, /Did you mean frame\?\n +at .*a\.js:1/);
});

testInFolder("what a command prints stays out of stdout", async (cwd) => {
  const args = ["snap", "a.jpg", ...VIRTUAL, "--skip", 0, "--json"];
  const { stdout, stderr } = await v4cap([...args, "--plugin", "exec,command=echo got"], { cwd });
  assert.equal(JSON.parse(stdout).files, 1);
  assert.match(stderr, /got a\.jpg/);
});

testInFolder("a script gets its arguments, and what it leaves open is closed", async (cwd) => {
  writeFiles(cwd, {
    "a.ts": `export default async ({ open, record }, args) => {
      console.log(JSON.stringify(args));
      await new Promise(async (resolve) => {
        const plugins = [{ logged: resolve }];
        record(await open("virtual"), "a.mkv", { log: "a.jsonl", plugins });
      });
      throw new Error("enough");
    };`,
  });
  const { code, stdout, stderr } = await v4cap(["run", "a.ts", "a b", "--size", "-q"], { cwd });
  assert.deepEqual([code, stdout], [6, '["a b","--size","-q"]\n'], stderr);
  assert.match(stderr, /enough\n +at .*a\.ts:7/);
  const { pictures } = await decode(`${cwd}/a.mkv`);
  assert.equal(pictures.length, readLog(`${cwd}/a.jsonl`).summary.frames);
});

testInFolder("a script's exit status tells whose failure it was", async (cwd) => {
  const scripts = [
    ["export default 3;", 6],
    ["export default ({ open }) => open('./gone');", 3],
    [
      "export default () => { Promise.reject(new Error('stray')); return new Promise(() => {}) };",
      6,
    ],
  ];
  await Promise.all(scripts.map(async ([source, status], index) => {
    writeFiles(cwd, { [`${index}.ts`]: source });
    const { code, stderr } = await v4cap(["run", `${index}.ts`], { cwd });
    assert.equal(code, status, `${source}\n${stderr}`);
  }));
});

testInFolder("Ctrl-C finishes every file that a script has open", async (cwd) => {
  writeFiles(cwd, {
    "a.ts": `export default ({ open, record }) => Promise.all(["a", "b"].map(async (name) => {
      const plugins = [{ logged: () => Deno.writeTextFileSync(name + ".live", "") }];
      const camera = await open("virtual", { size: "320x240" });
      await record(camera, name + ".mkv", { log: name + ".jsonl", plugins });
    }));`,
  });
  const { child, done } = startV4cap(["run", "a.ts"], { cwd });
  await until(() => Deno.statSync(`${cwd}/a.live`) && Deno.statSync(`${cwd}/b.live`));
  child.kill("SIGINT");
  assert.equal((await done).code, 0);
  for (const name of ["a", "b"]) {
    const { summary } = readLog(`${cwd}/${name}.jsonl`);
    assert.equal(summary.ended, "signal");
    assert.equal((await decode(`${cwd}/${name}.mkv`)).pictures.length, summary.frames);
  }
});

testInFolder("Ctrl-C at the terminal lets a running command finish", async (cwd) => {
  const command = "sh -c 'touch began; until [ -e go ]; do sleep 0.02; done; cp $0 $0.copy'";
  const args = ["snap", "%d.jpg", ...VIRTUAL, "--skip", 0, "--every", "1h"];
  const { child, done } = startV4cap([...args, "--plugin", `exec,command=${command}`], {
    cwd,
    detached: true,
  });
  await until(() => Deno.statSync(`${cwd}/began`));
  // A terminal signals the whole process group.
  Deno.kill(-child.pid, "SIGINT");
  writeFiles(cwd, { go: "" });
  assert.equal((await done).code, 0);
  assert.deepEqual(Deno.readFileSync(`${cwd}/0.jpg.copy`), Deno.readFileSync(`${cwd}/0.jpg`));
});

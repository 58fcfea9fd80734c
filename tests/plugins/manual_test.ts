import assert from "node:assert/strict";
import { ROOT, run, testInFolder, V4CAP } from "../support/cli.ts";
import { decode, writeFiles } from "./support.ts";

testInFolder("the code in docs/plugins.md runs as it stands", async (cwd) => {
  const manual = Deno.readTextFileSync(`${ROOT}/docs/plugins.md`);
  const launcher = `v4cap() { ${V4CAP.map((word) => `'${word}'`).join(" ")} "$@"; }`;
  for (const [, language, code] of manual.matchAll(/^```(\w+)\n(.*?)^```/gms)) {
    if (language === "ts") writeFiles(cwd, { [/^\/\/ (\S+)/.exec(code)[1]]: code });
    else await run(["sh", "-ec", `${launcher}\n${code}`], { cwd });
  }
  for (const name of ["lit.mkv", "end.mkv", "door-0.mkv", "before.jpg", "take.mkv"]) {
    assert.ok((await decode(`${cwd}/${name}`)).pictures.length > 0, name);
  }
});

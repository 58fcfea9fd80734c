import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { globSync } from "node:fs";
import { ROOT } from "../support/cli.ts";

const ORDER = [
  "base",
  "ffi",
  "media",
  "v4l2",
  "virtual",
  "capture",
  "plugins",
  "jobs",
  "mod.ts",
  "cli",
];
const SOURCES = globSync([...ORDER.map((folder) => `${folder}/**/*.ts`), "mod.ts"], { cwd: ROOT })
  .map((path) => ({ path, text: Deno.readTextFileSync(`${ROOT}/${path}`) }));
const rank = (path) => ORDER.indexOf(path.split("/")[0]);

Deno.test("a folder imports only from those before it", () => {
  const imports = SOURCES.flatMap(({ path, text }) =>
    [...text.matchAll(/(?:from |import\()"(\.[^"]+\.ts)"/g)]
      .map(([, target]) => [path, relative(".", join(dirname(path), target))])
  );
  assert.ok(imports.length > 300);
  assert.deepEqual(
    imports.filter(([path, target]) => rank(target) < 0 || rank(target) > rank(path)),
    [],
  );
});

Deno.test("only ffi/ has pointers", () => {
  const users = SOURCES.filter(({ text }) => /Deno\.(dlopen|Unsafe)/.test(text));
  assert.deepEqual(new Set(users.map(({ path }) => dirname(path))), new Set(["ffi"]));
});

Deno.test("the product does not know the test devices", () => {
  assert.deepEqual(
    SOURCES.filter(({ text }) => /vivid|fakecam/i.test(text)).map(({ path }) => path),
    [],
  );
});

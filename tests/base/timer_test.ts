import assert from "node:assert/strict";
import { after } from "../../base/timer.ts";
import { run } from "../support/cli.ts";

Deno.test("timers run in order, take any delay, and can be cancelled", async () => {
  const ran = [];
  after(20.5, () => ran.push("second"));
  after(-1, () => ran.push("first"));
  after(1, () => ran.push("cancelled"))();
  const cancel = after(Infinity, () => ran.push("never"));
  await new Promise((resolve) => after(40, resolve));
  cancel();
  assert.deepEqual(ran, ["first", "second"]);
});

Deno.test("a timer keeps the process alive, unless it is cancelled", async () => {
  const input = `import { after } from "${import.meta.resolve("../../base/timer.ts")}";
    after(3600e3, () => {})();
    after(50, () => console.log("ran"));`;
  assert.equal((await run([Deno.execPath(), "run", "-A", "-"], { input })).stdout, "ran\n");
});

import assert from "node:assert/strict";
import { LIMITS } from "../../../base/limits.ts";
import { checkWritable } from "../../../output/bytes/destination.ts";
import { ByteQueue, openByteQueue } from "../../../output/bytes/byte_queue.ts";
import { run, testInFolder, until } from "../../support/cli.ts";
import { assertSameBytes, filesIn } from "../../support/media.ts";

const QUIET = { onError: assert.ifError, onPipeClosed() {} };

testInFolder("a queue keeps small and large writes in order", async (folder) => {
  const queue = await openByteQueue(`${folder}/a`, QUIET);
  const sizes = [3, 900_000, 900_000, 3e6, 0, 900_000, 7, 2 ** 20, 1, 900_000, 900_000, 900_000];
  const expected = new Uint8Array(sizes.reduce((sum, size) => sum + size));
  sizes.reduce((at, size, n) => {
    const bytes = new Uint8Array(size).fill(n + 1);
    expected.set(bytes, at);
    queue.write(bytes, () => bytes.fill(0));
    return at + size;
  }, 0);
  await queue.close();
  assertSameBytes(Deno.readFileSync(`${folder}/a`), expected);
});

testInFolder("a queue's bytes reach the file while it is open", async (folder) => {
  const queue = await openByteQueue(`${folder}/a`, QUIET);
  for (const length of [1, 2]) {
    queue.write(Uint8Array.of(7));
    await until(() => Deno.statSync(`${folder}/a`).size === length);
  }
  await queue.close();
});

Deno.test("a stalled output holds nobody up until the queue is full", async () => {
  const stall = Promise.withResolvers();
  const target = { write: (bytes) => stall.promise.then(() => bytes.length), close() {} };
  const queue = new ByteQueue("slow", target, QUIET);
  const frame = new Uint8Array(LIMITS.writeQueueBytes / 128);
  let released = 0;
  for (let n = 0; n < 128; n++) assert.equal(queue.write(frame, () => released++), undefined);
  const room = queue.write(frame, () => released++);
  assert.ok(room instanceof Promise);
  assert.equal(released, 0);
  stall.resolve();
  await room;
  await queue.close();
  assert.equal(released, 129);
});

testInFolder("a FIFO that nobody opens does not hold a queue for ever", async (folder) => {
  await run(["mkfifo", `${folder}/pipe`]);
  const interrupt = new AbortController();
  let wasClosed = false;
  const options = { ...QUIET, onPipeClosed: () => wasClosed = true, signal: interrupt.signal };
  const queue = await openByteQueue(`${folder}/pipe`, options);
  queue.write(Uint8Array.of(1));
  const closing = queue.close();
  interrupt.abort();
  await closing;
  assert.ok(wasClosed);
});

testInFolder(
  "checking an output names the cause and leaves everything as it was",
  async (folder) => {
    Deno.writeTextFileSync(`${folder}/old`, "old");
    Deno.symlinkSync("nowhere/a", `${folder}/dangling`);
    await checkWritable(`${folder}/old`);
    await checkWritable(`${folder}/new`);
    const causes = {
      "nowhere/a": /folder does not exist/,
      "dangling": /folder does not exist/,
      "old/a": /not a folder/,
      ".": /is a folder/,
      ["n".repeat(300)]: /too long/,
    };
    for (const [name, message] of Object.entries(causes)) {
      await assert.rejects(checkWritable(`${folder}/${name}`), { code: "output-failed", message });
    }
    assert.deepEqual(filesIn(folder), ["dangling", "old"]);
    assert.equal(Deno.readTextFileSync(`${folder}/old`), "old");
  },
);

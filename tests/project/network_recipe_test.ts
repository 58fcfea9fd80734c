// The manual's line for streaming, against ffmpeg as an RTMP listener on loopback.

import assert from "node:assert/strict";
import { readLog, ROOT, spawn, testInFolder, until } from "../support/cli.ts";
import { inShell } from "../support/manual.ts";
import { decode } from "../support/media.ts";
import { hear, lateness } from "../support/sound.ts";

function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** Connecting would use up the listener's one connection. */
function isListening(port) {
  const address = `0100007F:${port.toString(16).toUpperCase().padStart(4, "0")} 00000000:0000 0A`;
  return Deno.readTextFileSync("/proc/net/tcp").includes(address);
}

testInFolder("the manual's line streams every frame, with the sound in step", async (folder) => {
  const port = freePort();
  const [recipe] = /^v4cap record - .*?:1935\S+/ms
    .exec(Deno.readTextFileSync(`${ROOT}/docs/unattended.md`));
  const line = recipe.replace(":1935", `:${port}`).replace("--audio auto", "--audio virtual");
  const address = `rtmp://127.0.0.1:${port}/live/door`;
  const listener = spawn(`ffmpeg -v error -listen 1 -i ${address} -c copy got.flv`.split(" "), {
    cwd: folder,
  });
  await until(() => isListening(port));
  const prelude = 'v4cap() { "$DENO" run -A "$MAIN" "$@" -d virtual --duration 3s --log a.jsonl; }';
  const { code, stderr } = await inShell(prelude, line, folder);
  await listener.done;
  assert.equal(code, 0, stderr);

  const { frames } = readLog(`${folder}/a.jsonl`);
  const video = await decode(`${folder}/got.flv`, { pixelFormat: "gray", filter: "scale=1:1" });
  const sound = await hear(`${folder}/got.flv`);
  assert.deepEqual([video.length, sound.codec], [frames.length, "aac"]);
  const late = lateness(sound, frames[0].instant_us);
  assert.ok(late.length >= 2 && late.every((ms) => ms > -5 && ms < 15), late.join());
});

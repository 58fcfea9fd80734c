// These come last: they take the first camera away.

import assert from "node:assert/strict";
import { record } from "../../../mod.ts";
import { readLog, sleep, testInFolder, until } from "../../support/cli.ts";
import { failureOf } from "../../support/faulty_camera.ts";
import { atFrame, cli, plug, probe, resources, SINGLE, v4l2ctl } from "../../support/kernel.ts";

const MODE = { input: 0, format: "UYVY", size: "320x180", fps: 15 };

for (const io of ["mmap", "read"]) {
  testInFolder(
    `${io}: --reconnect goes on under a new number, with mode and controls restored`,
    async (folder) => {
      await v4l2ctl(SINGLE, "-c", "hue=20");
      // Somebody else's handle keeps the old number taken.
      const before = resources();
      let other;
      const replug = atFrame(3, ({ device }) => {
        other = Deno.openSync(device);
        plug("unbind");
        sleep(1500).then(() => plug("bind"));
      });
      const options = {
        ...MODE,
        io,
        set: { brightness: 99 },
        reconnect: true,
        frames: 20,
        plugins: [replug],
      };
      const summary = await record("port:vivid-000", `${folder}/a.mkv`, {
        ...options,
        log: `${folder}/a.jsonl`,
      });
      other.close();
      const { frames, events, streams } = readLog(`${folder}/a.jsonl`);
      const back = events.find(({ event }) => event === "reconnected");
      assert.ok(events.some(({ event }) => event === "disconnected"));
      assert.notEqual(back.device, streams[0].device);
      assert.match(
        await v4l2ctl(back.device, "-V", "-P"),
        /320\/180[^]*UYVY[^]*15\.000/,
      );
      assert.equal(await v4l2ctl(back.device, "-C", "brightness,hue"), "brightness: 99\nhue: 20\n");
      const gapUs = Math.max(
        ...frames.slice(1).map(({ time_us }, n) => time_us - frames[n].time_us),
      );
      assert.ok(gapUs > 1e6 && back.gap_us > 1e6);
      const file = await probe(`${folder}/a.mkv`);
      assert.deepEqual([file.frames, summary.files, resources()], [20, 1, before]);
      assert.ok(Math.abs(file.seconds - summary.durationUs / 1e6) < 0.3);
      plug("unbind");
      plug("bind");
    },
  );
}

testInFolder("with no plugin, unplugging gives exit 4 and a file that plays", async (folder) => {
  const [file, log] = [`${folder}/a.mkv`, `${folder}/a.jsonl`];
  const mode = "--input 0 --format GREY --size 320x180 --fps 30 --codec copy";
  const recording = cli(`record ${file} -d port:vivid-000 ${mode} --log ${log}`);
  await until(() => Deno.readTextFileSync(log).includes('"index":20,'));
  plug("unbind");
  const { code } = await recording;
  plug("bind");
  const { summary } = readLog(log);
  assert.deepEqual([code, summary.ended], [4, "disconnected"]);
  assert.equal((await probe(file)).frames, summary.frames);
});

testInFolder(
  "a disconnect in mid-recording gives exit 4, a file that plays and a log that agrees",
  async (folder) => {
    const plugins = [atFrame(5, () => v4l2ctl(SINGLE, "-c", "disconnect=1"))];
    const error = await failureOf(() =>
      record(SINGLE, `${folder}/a.mkv`, { ...MODE, plugins, log: `${folder}/a.jsonl` })
    );
    assert.deepEqual([error.code, error.exitCode], ["disconnected", 4]);
    const { frames, events, summary } = readLog(`${folder}/a.jsonl`);
    assert.deepEqual([(await probe(`${folder}/a.mkv`)).frames, summary.frames], [
      frames.length,
      frames.length,
    ]);
    assert.deepEqual([summary.ended, events.some(({ event }) => event === "disconnected")], [
      "disconnected",
      true,
    ]);
  },
);

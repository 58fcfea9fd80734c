import assert from "node:assert/strict";
import * as fc from "fast-check";
import { record } from "../../mod.ts";
import { readLog, run, testInFolder } from "../support/cli.ts";
import { FAST, FaultySystem, NO_LEAKS, openOn } from "../support/faulty_camera.ts";

const FRAME_FAULTS = {
  lost: () => "lose",
  error: ({ buffer }) => buffer.set({ flags: 0x2040 }),
  cut: ({ planes }) => planes[0].set({ bytesused: 300 }),
  empty: ({ planes }) => planes[0].set({ bytesused: 0 }),
  overlong: ({ planes }) => planes[0].set({ bytesused: 2 ** 31 }),
  offset: ({ planes }) => planes[0].set({ data_offset: 2 ** 30 }),
  index: ({ buffer }) => buffer.set({ index: 77 }),
  unstamped: ({ stamp }) => stamp(0),
  backwards: ({ stamp, micros }) => stamp(micros - 100_000),
  century: ({ stamp }) => stamp(5e15),
  reset: ({ buffer }) => buffer.set({ sequence: 0 }),
  jump: ({ buffer }) => buffer.set({ sequence: 3e9 }),
};

const scenario = fc.record({
  io: fc.constantFrom("read", "mmap", "userptr", "dmabuf"),
  format: fc.constantFrom("YUYV", "MJPG", "NM12"),
  type: fc.constantFrom("raw", "mkv", "mjpeg"),
  buffers: fc.integer({ min: 1, max: 8 }),
  faults: fc.dictionary(fc.nat(25).map(String), fc.constantFrom(...Object.keys(FRAME_FAULTS)), {
    maxKeys: 8,
  }),
  passing: fc.uniqueArray(fc.nat(60), { maxSize: 4 }),
  end: fc.constantFrom("none", "none", "unplug", "replug", "stall", "throw"),
  endAt: fc.integer({ min: 1, max: 20 }),
  plugin: fc.constantFrom("none", "none", "skips", "copies", "awaits"),
}).filter(({ io, format }) => io !== "read" || format !== "NM12");

const PLUGINS = {
  none() {},
  skips: ({ index }) => index % 3 === 1 ? "skip" : undefined,
  copies: (frame) => [frame.copy()],
  awaits: () => new Promise((resolve) => setTimeout(resolve, 4)),
};

function systemFor({ faults, passing, end, endAt }) {
  let fetches = 0;
  let isBack = false;
  return new FaultySystem({
    frame: (dequeued) => FRAME_FAULTS[faults[dequeued.n]]?.(dequeued),
    before(call) {
      const fetching = call === "DQBUF" || call === "read";
      if (fetching) fetches++;
      isBack ||= end === "replug" && call === "open" && fetches > 2 * endAt;
      const isDown = fetches > 2 * endAt && !isBack;
      if (isDown && (end === "unplug" || end === "replug")) return "ENODEV";
      if (isDown && fetching && end === "stall") return "EAGAIN";
      return fetching && fetches > 1 && passing.includes(fetches) ? "EIO" : undefined;
    },
  });
}

async function picturesIn(path, type, written) {
  if (type === "raw") {
    assert.equal(Deno.statSync(path).size, written.reduce((sum, { bytes }) => sum + bytes, 0));
    return written.length;
  }
  const demuxer = type === "mjpeg" ? ["-f", "mjpeg"] : [];
  const { stdout } = await run([
    "ffprobe",
    "-v",
    "error",
    ...demuxer,
    "-show_entries",
    "frame=width",
    "-of",
    "csv=p=0",
    path,
  ]);
  return stdout.match(/160/g).length;
}

testInFolder(
  "under any mix of faults a run ends, adds up, and leaves nothing behind",
  async (folder) => {
    let runs = 0, checked = 0;
    const property = fc.asyncProperty(scenario, async (given) => {
      const { io, format, type, buffers, end, endAt } = given;
      const [file, log] = [`${folder}/${++runs}.${type}`, `${folder}/${runs}.jsonl`];
      const system = systemFor(given);
      const camera = openOn(system, { ...FAST, io, format, buffers });
      const thrower = {
        frame: ({ index }) => end === "throw" && index >= endAt ? assert.fail() : undefined,
      };
      const isBare = given.plugin === "none" && end !== "throw";
      const plugins = isBare ? [] : [{ frame: PLUGINS[given.plugin] }, thrower];
      const options = { frames: 20, timeout: "150ms", reconnect: end === "replug", log, plugins };
      const summary = await record(camera, file, options).catch((error) => {
        assert.ok(["unplug", "stall", "throw"].includes(end) && error.summary, error.stack);
        return error.summary;
      });
      await camera.close();
      assert.deepEqual(system.leaks, NO_LEAKS);
      if (summary.frames + summary.damaged === 0) return;
      checked++;

      const { frames, summary: logged } = readLog(log);
      const good = frames.filter(({ status }) => status === "ok");
      const dropped = frames.reduce((sum, frame) => sum + frame.dropped, 0);
      for (const figures of [summary, logged]) {
        assert.deepEqual([figures.frames, figures.damaged, figures.dropped], [
          good.length,
          frames.length - good.length,
          dropped,
        ]);
      }
      assert.ok(
        frames.every(({ index, time_us }, n) =>
          index === n && (n === 0 || time_us > frames[n - 1].time_us)
        ),
      );
      assert.ok(dropped <= frames.at(-1).time_us / 2500 + 64, `${dropped} losses are absurd`);
      const isCounted = io !== "read" && end === "none" &&
        !Object.values(given.faults).some((name) => ["reset", "jump"].includes(name));
      if (isCounted) {
        assert.equal(frames.length + dropped, frames.at(-1).sequence - frames[0].sequence + 1);
      }
      const written = good.filter((frame) => !frame.skipped_by);
      assert.equal(summary.files, Math.min(written.length, 1));
      if (written.length > 0) assert.equal(await picturesIn(file, type, written), written.length);
    });
    await fc.assert(property, {
      seed: Number(Deno.env.get("SEED") ?? 6),
      numRuns: 100,
      endOnFailure: true,
    });
    assert.ok(checked > 80, `only ${checked} runs had a frame`);
  },
);

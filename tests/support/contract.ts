// What holds for any camera. It runs on the virtual one and on vivid, so the two cannot drift apart.

import assert from "node:assert/strict";
import { open, record, watch } from "../../mod.ts";
import { sleep, testInFolder } from "./cli.ts";
import { failureOf, FaultySystem, NO_LEAKS, openOn, recorder } from "./faulty_camera.ts";

const METHODS = ["read", "mmap", "userptr", "dmabuf"];
const STREAMING = METHODS.slice(1);
const MODE = { format: "YUYV", size: "640x360", fps: 30 };

/** `system()` gives the system calls behind `device`, and `small` is a mode with little to copy. */
export function cameraContract({ device, system, small }) {
  const test = (name, body) => Deno.test(`${device}: ${name}`, body);

  for (const io of METHODS) {
    test(`${io} gives whole frames in order, and only uses that method`, async () => {
      const spy = new FaultySystem({}, system());
      await using camera = openOn(spy, { ...MODE, io }, device);
      const frames = [];
      for await (const frame of camera.frames({ frames: 4 })) {
        assert.deepEqual([frame.format, frame.width, frame.height], ["YUYV", 640, 360]);
        assert.equal(frame.data.length, 640 * 360 * 2);
        assert.equal(frame.planes[0].stride, 1280);
        assert.ok(new Set(frame.data.subarray(0, 1280)).size > 4, "the first row shows bars");
        frames.push({ ...frame });
      }
      assert.deepEqual(frames.map(({ index }) => index), [0, 1, 2, 3]);
      assert.equal(frames[0].timeUs, 0);
      assert.ok(frames.slice(1).every(({ timeUs }, i) => timeUs > frames[i].timeUs));
      assert.ok(Math.abs(Date.parse(frames[3].utc) - Date.now()) < 30_000);
      const { sequence, timestampUs, timing, clock } = frames[0];
      if (io === "read") assert.deepEqual([sequence, timestampUs, timing], [null, null, "dequeue"]);
      else assert.deepEqual([typeof sequence, clock, timing], ["number", "monotonic", "driver"]);
      assert.equal(spy.count("read") > 0, io === "read");
      assert.equal(spy.count("DQBUF") > 0, io !== "read");
      assert.equal(spy.count("allocate") > 0, io === "read" || io === "userptr");
      assert.equal(spy.count("DMA_BUF_IOCTL_SYNC"), io === "dmabuf" ? 8 : 0);
    });

    test(`${io}: a frame kept past its turn throws, and its views are empty`, async () => {
      await using camera = await open(device, { ...small, io });
      const kept = [];
      for await (const frame of camera.frames({ frames: 3 })) {
        for (const { data } of kept) assert.equal(data.length, 0);
        kept.push({ frame, data: frame.data, copy: frame.copy(), first: frame.data.slice(0, 64) });
      }
      await camera.close();
      for (const { frame, data, copy, first } of kept) {
        assert.equal(data[0], undefined);
        for (
          const use of [
            () => frame.data,
            () => frame.rgb(),
            () => frame.copy(),
            () => frame.note({}),
          ]
        ) {
          assert.throws(use, { code: "frame-released", message: /copy\(\)/ });
        }
        assert.deepEqual(copy.data.slice(0, 64), first);
      }
    });

    test(`${io}: a failure at any step of set-up releases what the earlier steps took`, async () => {
      const attempt = async (failAt) => {
        const before = (call, _, { calls }) =>
          calls.length === failAt && call !== "DQBUF" ? "ENOMEM" : undefined;
        const faulty = new FaultySystem({ before }, system());
        try {
          await using camera = openOn(faulty, { io, buffers: 2, timeout: "200ms" }, device);
          // Ending in `start` would skip STREAMON, so the run ends just after it.
          await watch(camera, { plugins: [{ start: (_, { end }) => void setTimeout(end) }] });
        } catch (error) {
          assert.equal(error.exitCode, 3, error.stack);
          return { ...faulty, failed: true, leaks: faulty.leaks };
        }
        return { ...faulty, failed: false, leaks: faulty.leaks };
      };
      await (await open(device, small)).close();
      const { calls } = await attempt(0);
      const steps = calls.indexOf("poller") + 1;
      let failures = 0;
      for (let step = 1; step <= steps; step++) {
        const { failed, leaks } = await attempt(step);
        assert.deepEqual(leaks, NO_LEAKS, `after ${calls[step - 1]}, step ${step}`);
        failures += failed;
      }
      assert.ok(failures >= 7, `${failures} of ${steps} steps were fatal`);
    });
  }

  for (const io of STREAMING) {
    test(`${io} delivers a format of two planes`, async () => {
      await using camera = await open(device, { ...MODE, format: "NM12", io });
      for await (const frame of camera.frames({ frames: 1 })) {
        assert.deepEqual(frame.planes.map(({ data }) => data.length), [640 * 360, 640 * 180]);
        assert.equal(frame.bytes, 640 * 540);
      }
    });

    test(`${io}: the pool grows while a plugin is slow, up to maxBuffers`, async () => {
      const seen = recorder();
      const stall = { frame: ({ index }) => index === 1 ? sleep(700) : undefined };
      await watch(device, {
        ...small,
        fps: 30,
        io,
        buffers: 3,
        maxBuffers: 9,
        frames: 14,
        plugins: [stall, seen.plugin],
      });
      assert.equal(seen.stream.buffers, 3);
      assert.equal(Math.max(...seen.named("buffers").map(({ count }) => count)), 9);
      assert.ok(seen.summary.dropped > 0, "nine buffers cannot hold 700 ms");
    });

    test(`${io} takes buffers that are larger than the format needs`, async () => {
      await using camera = await open(device, { ...MODE, io, bufferSize: 1_000_000 });
      for await (const { data } of camera.frames({ frames: 1 })) {
        assert.deepEqual([data.length, data.buffer.byteLength], [640 * 360 * 2, 1_000_000]);
      }
    });
  }

  test("read refuses a format of two planes, and does not call the device busy", async () => {
    const error = await failureOf(() => watch(device, { ...MODE, format: "NM12", io: "read" }));
    assert.match(error.message, /read cannot deliver NM12/);
    assert.doesNotMatch(error.message, /busy/);
    assert.equal(error.exitCode, 3);
  });

  test("a size that it lacks is refused with the nearest, and the mode stays", async () => {
    await using camera = await open(device, MODE);
    const error = await failureOf(() => camera.configure({ size: "641x360" }));
    assert.match(error.message, /Cannot set size 641x360 .*nearest are YUYV 640x360/);
    assert.equal(error.exitCode, 3);
    assert.match(
      (await failureOf(() => camera.configure({ fps: 29.97 }))).message,
      /640x360 at 30 fps/,
    );
    const { format, width, height, fps } = camera.mode;
    assert.deepEqual({ format, size: `${width}x${height}`, fps }, MODE);
  });

  testInFolder(`${device}: one camera changes method and mode between captures`, async (folder) => {
    await using camera = await open(device, MODE);
    for (
      const [io, format, bytes] of [["read", "YUYV", 2], ["mmap", "NM12", 1.5], [
        "read",
        "yuyv422",
        2,
      ]]
    ) {
      await record(camera, `${folder}/a.raw`, { io, format, frames: 2, overwrite: true });
      assert.equal(Deno.statSync(`${folder}/a.raw`).size, 2 * 640 * 360 * bytes);
    }
  });

  test("a second handle finds it busy while the first streams, and free afterwards", async () => {
    const shared = system();
    await using first = openOn(shared, { ...small, io: "mmap" }, device);
    await using second = openOn(shared, {}, device);
    for await (const _ of first.frames({ frames: 1 })) {
      assert.equal((await failureOf(() => watch(second, { frames: 1 }))).code, "device-busy");
    }
    assert.equal((await watch(second, { frames: 1 })).frames, 1);
  });

  test("controls are set and read, and a value out of range is refused with the range", async () => {
    await using camera = await open(device, { set: { brightness: 140 } });
    assert.equal(await camera.get("brightness"), 140);
    await assert.rejects(camera.set({ contrast: 100, brightness: 256 }), /from 0 to 255/);
    assert.deepEqual([await camera.get("brightness"), await camera.get("contrast")], [140, 128]);
    await assert.rejects(camera.set({ brigthness: 1 }), /Did you mean brightness\?/);
    await camera.set({ brightness: 128 });
  });

  test("a held frame keeps its picture while later frames come", async () => {
    await using camera = await open(device, { ...small, io: "mmap" });
    const held = [];
    for await (const frame of camera.frames({ frames: 10 })) {
      held.push({ frame: frame.hold(), bytes: frame.data.slice() });
      for (const { frame, bytes } of held) assert.ok(Buffer.from(bytes).equals(frame.data));
    }
    assert.throws(
      () => held[0].frame.data,
      /copy\(\)/,
      "a borrowed buffer goes back when the run ends",
    );
  });

  test("mmap and dmabuf frames have a dmabuf descriptor for each plane", async () => {
    for (const [io, count] of [["mmap", 2], ["dmabuf", 2], ["userptr", undefined]]) {
      const spy = new FaultySystem({}, system());
      const camera = openOn(spy, { ...MODE, format: "NM12", io }, device);
      for await (const frame of camera.frames({ frames: 2 })) {
        assert.equal(frame.dmabufs()?.length, count);
        assert.ok((frame.dmabufs() ?? []).every((fd) => spy.descriptors.has(fd)));
      }
      await camera.close();
      assert.deepEqual(spy.leaks, NO_LEAKS);
    }
  });

  test("closing the camera from inside the loop ends it", async () => {
    const spy = new FaultySystem({}, system());
    const camera = openOn(spy, { ...small, io: "mmap" }, device);
    let count = 0;
    for await (const _ of camera.frames()) if (++count === 2) await camera.close();
    assert.equal(count, 2);
    assert.deepEqual(spy.leaks, NO_LEAKS);
  });
}

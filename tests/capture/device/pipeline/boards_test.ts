// What no driver of the test kernel has: an HDMI bridge, a sensor's rate, an ISP, an older driver.

import assert from "node:assert/strict";
import { watch } from "../../../../mod.ts";
import { CID } from "../../../../v4l2/abi.ts";
import { Board } from "../../../support/board.ts";
import { failureOf, recorder } from "../../../support/faulty_camera.ts";

async function watchOn(board, options = {}, ...plugins) {
  const seen = recorder();
  try {
    await using camera = board.camera({ frames: 2, ...options });
    await watch(camera, { plugins: [...plugins, seen.plugin] });
  } finally {
    assert.equal(board.nodes.size, 0);
  }
  return seen;
}

Deno.test("a bridge's timings are set on its sub-device, and followed when they change", async () => {
  const board = new Board({ isBridge: true });
  const widths = new Set();
  const source = {
    frame({ width }) {
      if (widths.size === 0) board.changeSignal({ width: 160, height: 120 });
      return widths.add(width).size === 2 ? "stop" : undefined;
    },
  };
  const { named, stream } = await watchOn(board, { frames: 100 }, source);
  assert.deepEqual([[...widths], stream.fps, board.timings.width], [[640, 160], 30, 160]);
  assert.deepEqual([named("source-change").length, named("mode-changed").length], [1, 1]);
});

Deno.test("a bridge with no signal says so", async () => {
  const board = Object.assign(new Board({ isBridge: true }), { signal: undefined });
  const { code, message } = await failureOf(() => watchOn(board));
  assert.match(message, /no signal on input 0 \(source\)/);
  assert.equal(code, "no-signal");
});

Deno.test("info lists a sensor's own sizes, and leaves the link disabled", async () => {
  const board = new Board();
  await using camera = board.camera();
  const { pipeline, formats } = await camera.info();
  assert.deepEqual([pipeline, board.isLinked], [["source", "receiver", "capture"], false]);
  assert.deepEqual(
    formats.map(({ format, sizes, range }) => [format, sizes.map(({ width }) => width), range]),
    [["YUYV", [160, 640], null]],
  );
});

Deno.test("a rate is set through the blanking, in the mode that reaches it", async () => {
  const board = new Board();
  const blanking = () => board.controls.get(CID.VBLANK)[3];
  // 30 MHz over lines of 640 + 360 pixels are 30000 lines a second.
  const slow = (await watchOn(board, { fps: 25 })).stream;
  assert.deepEqual([slow.width, slow.fps, blanking()], [640, 25, 1200 - 480]);
  const fast = (await watchOn(board, { fps: 200 })).stream;
  assert.deepEqual([fast.width, blanking()], [160, Math.round(30e6 / 520 / 200) - 120]);
  const before = structuredClone([board.formats, board.controls]);
  assert.match((await failureOf(() => watchOn(board, { fps: 1000 }))).message, /cannot give that/);
  assert.deepEqual([board.formats, board.controls], before);
});

Deno.test("a sensor that takes an interval has its rates listed, set and refused", async () => {
  const board = new Board({ rates: [30, 15] });
  assert.equal((await watchOn(board, { fps: 15 })).stream.fps, 15);
  const { message } = await failureOf(() => watchOn(board, { fps: 12 }));
  assert.match(message, /nearest are YUYV 640x480 at 15 fps/);
  await using camera = board.camera();
  assert.deepEqual([(await camera.info()).formats[0].sizes[0].fps, board.fps], [[30, 15], 15]);
});

Deno.test("a link that fails only in earnest is named, and all is put back", async () => {
  const board = new Board({ widest: 320 });
  const { message } = await failureOf(() => watchOn(board, { size: "640x480" }));
  assert.match(message, /"source":0 -> "receiver":0.* YUYV8_1X16\/640x480 .* YUYV8_1X16\/320x480/);
  assert.deepEqual([board.isLinked, board.formats.receiver.width], [false, 32]);
  assert.equal((await watchOn(board)).stream.width, 160);
});

Deno.test("an image processor that will not start points to libcamerify", async () => {
  const { message } = await failureOf(() => watchOn(new Board({ isIsp: true })));
  assert.match(message, /needs parameters.*libcamerify/);
});

Deno.test("an older driver's pipeline is set up, with or without its link", async () => {
  for (const isLinked of [false, true]) {
    const board = Object.assign(new Board({ isOld: true }), { isLinked });
    const { summary } = await watchOn(board, { size: "160x120" });
    assert.deepEqual([summary.frames, board.formats.source.width], [2, 160]);
  }
});

Deno.test("a node that runs its own pipeline, or whose sensor is not ours, still captures", async () => {
  for (
    const traits of [{ isOld: true }, { forbidden: "source" }, { forbidden: "media" }, {
      isReadOnly: true,
    }]
  ) {
    const board = Object.assign(new Board({ ...traits, validates: false }), { isLinked: true });
    const { summary, stream } = await watchOn(board, { size: "1280x720" });
    assert.deepEqual([summary.frames, stream.width, board.formats.source.width], [2, 1280, 640]);
  }
});

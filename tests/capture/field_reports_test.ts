// Faults of real devices that people have reported against other programs.

import assert from "node:assert/strict";
import { groupNodes } from "../../capture/device/discovery.ts";
import { resolveSelector } from "../../capture/device/selection.ts";
import { watch } from "../../mod.ts";
import * as abi from "../../v4l2/abi.ts";
import { Struct } from "../../v4l2/struct.ts";
import { VirtualSystem } from "../../virtual/system.ts";
import { editing, failing, FAST, FaultySystem, openOn, watched } from "../support/faulty_camera.ts";

const failingOnce = (errno, name) => ({
  before: (call, _, system) => call === name && system.count(name) === 1 ? errno : undefined,
});

// https://github.com/opencv/opencv/pull/5984
Deno.test("a camera that fails questions which capture can do without still captures", async () => {
  const questions = ["G_INPUT", "ENUMINPUT", "SUBSCRIBE_EVENT", "TRY_FMT", "ENUM_FRAMEINTERVALS"];
  for (const errno of ["EPIPE", "EIO", "EPERM"]) {
    const { error, summary } = await watched(failing(errno, ...questions));
    assert.deepEqual([error, summary?.frames], [undefined, 8]);
  }
  assert.equal((await watched(failing("ENODEV", "G_INPUT"))).error.code, "disconnected");
});

// https://github.com/libuvc/libuvc/pull/293
Deno.test("a USB camera that fails the first request to set up or start gets a second", async () => {
  for (const [errno, call] of [["EPROTO", "STREAMON"], ["EIO", "STREAMON"], ["EIO", "S_FMT"]]) {
    const { error, summary } = await watched(failingOnce(errno, call));
    assert.deepEqual([error, summary?.frames], [undefined, 8]);
  }
});

// https://github.com/jacksonliam/mjpg-streamer/issues/403
Deno.test("a USB camera that never answers properly is blamed on cable or power", async () => {
  for (const [errno, call, tries] of [["EPROTO", "STREAMON", 2], ["ETIMEDOUT", "S_FMT", 1]]) {
    const { error, system } = await watched(failing(errno, call));
    assert.match(error.message, /cable.*power/);
    assert.deepEqual([error.exitCode, system.count(call)], [3, tries]);
  }
});

// https://github.com/Motion-Project/motion/issues/1773
Deno.test("a bare sensor node that refuses to start, or stays silent, points to libcamerify", async () => {
  const bare = editing("QUERYCAP", abi.v4l2_capability, (answer) => {
    answer.set({ device_caps: answer.get("device_caps") | abi.CAP.IO_MC });
  });
  for (const fault of [failing("EINVAL", "STREAMON"), failing("EAGAIN", "DQBUF")]) {
    const { error } = await watched({ ...bare, ...fault }, { timeout: "50ms" });
    assert.match(error.message, /libcamerify/);
    assert.equal(error.exitCode, 3);
  }
});

// https://github.com/raspberrypi/picamera2/issues/972
Deno.test("a driver that has no memory for six buffers is asked for fewer", async () => {
  const roomFor = (most) => ({
    before: (call, argument) =>
      call === "REQBUFS" && new Struct(abi.v4l2_requestbuffers, argument).get("count") > most
        ? "ENOMEM"
        : undefined,
  });
  const { stream, summary } = await watched(roomFor(4));
  assert.deepEqual([stream?.buffers, summary?.frames], [4, 8]);
  assert.match((await watched(roomFor(0))).error.message, /out of memory/);
});

// https://github.com/pikvm/ustreamer/issues/261
Deno.test("a buffer that the driver hands out twice is passed on once", async () => {
  const system = new FaultySystem({
    before(call, argument) {
      if (call !== "DQBUF" || !isInUse) return undefined;
      isInUse = false;
      argument.set(last);
      return 0;
    },
    after: (call, argument) => call === "DQBUF" && (last = argument.slice()),
  });
  let isInUse = false;
  let last;
  const sequences = [];
  const frame = async ({ sequence }) => {
    sequences.push(sequence);
    for (isInUse = sequences.length < 4; isInUse;) await new Promise((go) => setTimeout(go, 1));
  };
  await using camera = openOn(system, { ...FAST, fps: 60 });
  await watch(camera, { frames: 6, plugins: [{ frame }] });
  assert.equal(new Set(sequences).size, 6);
});

// https://github.com/pikvm/ustreamer/issues/208
Deno.test("a fractional rate reaches the driver in its lowest terms", async () => {
  const asked = [];
  const before = (call, argument) => {
    if (call !== "S_PARM") return call === "ENUM_FRAMEINTERVALS" ? "ENOTTY" : undefined;
    const parameters = new Struct(abi.v4l2_streamparm, argument);
    const term = (name) => parameters.get(`parm.capture.timeperframe.${name}`);
    asked.push(`${term("denominator")}/${term("numerator")}`);
  };
  for (const [fps, fraction] of [[7.5, "15/2"], [0.5, "1/2"], [29.97, "30000/1001"]]) {
    await watched({ before }, { fps });
    assert.equal(asked.splice(0)[0], fraction);
  }
});

// https://github.com/jacksonliam/mjpg-streamer/issues/180
Deno.test("a size that lists several ranges of rates has them all", async () => {
  const STEPWISE = 3;
  const ranges = editing("ENUM_FRAMEINTERVALS", abi.v4l2_frmivalenum, (item) => {
    item.set({
      type: STEPWISE,
      "stepwise.max.numerator": 1,
      "stepwise.max.denominator": item.get("discrete.denominator"),
    });
  });
  await using camera = openOn(new FaultySystem(ranges), { size: "640x480", fps: 15 });
  assert.deepEqual((await camera.info()).formats[0].sizes[0].fps, { min: 5, max: 60 });
});

// https://github.com/raspberrypi/linux/pull/1096
Deno.test("a planar format whose bytesperline counts the chroma too gives the right picture", async () => {
  const pictureWith = async (bytesperline) => {
    const faults = editing("G_FMT", abi.v4l2_format, (format) => {
      const pix = format.inner("fmt", abi.v4l2_pix_format_mplane);
      pix.inner("plane_fmt", abi.v4l2_plane_pix_format).set({ bytesperline });
    });
    let row;
    const plugins = [{ frame: (frame) => void (row = frame.gray().data.slice(1600, 1760)) }];
    await watched(faults, { format: "NM12", frames: 1, timeout: "100ms", plugins });
    return row;
  };
  assert.deepEqual(await pictureWith(240), await pictureWith(160));
});

// https://github.com/EmixamPP/linux-enable-ir-emitter/issues/70
Deno.test("an infrared camera or a loopback device with a lower number is not the default", () => {
  const defaultOf = (...cameras) => {
    const nodes = cameras.map(([card, driver = "uvcvideo"], number) => {
      return { path: `/dev/video${number}`, role: "camera", card, driver, bus: card, bits: 0 };
    });
    return resolveSelector(undefined, () => ({ devices: groupNodes(nodes), failures: [] }));
  };
  const infrared = ["Integrated IR Camera: Integrate"];
  assert.equal(defaultOf(infrared, ["Integrated Camera"]), "/dev/video1");
  assert.equal(defaultOf(["Dummy", "v4l2 loopback"], ["Webcam"]), "/dev/video1");
  assert.equal(defaultOf(["FHD RGB-IR"], ["Webcam"]), "/dev/video0");
  assert.equal(defaultOf(infrared), "/dev/video0");
});

/** What a reconnection writes to a camera whose contrast is this other control instead. */
async function restored(description, value) {
  const isIt = (control) => control.get("id") === abi.CID.CONTRAST;
  const written = [];
  const { summary } = await watched({
    before(call, argument, system) {
      if (call === "open" && system.count("open") === 2) system.inner = new VirtualSystem();
      if (system.frames >= 2 && system.count("open") < 2) return "ENODEV";
      if (call === "S_CTRL") written.push(new Struct(abi.v4l2_control, argument).get("value"));
    },
    after(call, argument, system) {
      const control = new Struct(
        call === "G_CTRL" ? abi.v4l2_control : abi.v4l2_queryctrl,
        argument,
      );
      if (call === "QUERYCTRL" && isIt(control)) control.set(description);
      if (call === "G_CTRL" && isIt(control) && system.count("open") < 2) control.set({ value });
    },
  }, { reconnect: true });
  assert.equal(summary.frames, 8);
  return written;
}

// https://github.com/Daniel15/WebCamControl/issues/34
Deno.test("a position that the camera misreports as out of range is not restored", async () => {
  const pan = { name: "Pan, Absolute\0", minimum: -36000, maximum: 36000 };
  assert.deepEqual(await restored(pan, 3600), [3600]);
  assert.deepEqual(await restored(pan, 30_000_000), []);
});

// https://github.com/torvalds/linux/pull/823
Deno.test("a motor's speed is not restored, which would set the camera moving", async () => {
  for (const name of ["Zoom, Continuous\0", "Pan, Speed\0"]) {
    assert.deepEqual(await restored({ name }, 40), []);
  }
});

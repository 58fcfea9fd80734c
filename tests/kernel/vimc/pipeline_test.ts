// Sensors behind a media controller, with media-ctl and v4l2-ctl as the witnesses.
//
//   Sensor A ─┬─ Raw Capture 0 (video0)      Sensor B ─┬─ Raw Capture 1 (video1)
//             └─ Debayer A ─┐                          └─ Debayer B ─┐
//           RGB/YUV Input ──┴────────── Scaler ──────────────────────┘─ RGB/YUV Capture (video2)

import assert from "node:assert/strict";
import { open, watch } from "../../../mod.ts";
import { run, testInFolder } from "../../support/cli.ts";
import { recorder } from "../../support/faulty_camera.ts";
import { atFrame, cli, v4l2ctl } from "../../support/kernel.ts";

const mediaCtl = async (...args) => (await run(["media-ctl", ...args])).stdout;
const padFormat = async (pad) => /fmt:(\S+)/.exec(await mediaCtl("--get-v4l2", pad))[1];
const subdev = async (entity) => (await mediaCtl("-e", entity)).trim();

/** All that can be set: links, pad formats, crops and the nodes' formats. */
async function state() {
  const script =
    "media-ctl -p; v4l2-ctl -d /dev/v4l-subdev0 -C hue; for n in 0 1 2; do v4l2-ctl -d $n -V; done";
  return (await run(["sh", "-ec", script])).stdout;
}

function plug(action) {
  Deno.writeTextFileSync(`/sys/bus/platform/drivers/vimc/${action}`, "vimc.0");
}

/** Runs `body` on a driver that is as it was loaded. */
function test(name, body) {
  testInFolder(name, (folder) => {
    plug("unbind");
    plug("bind");
    return body(folder);
  });
}

async function succeeds(line, ...more) {
  const result = await cli([...line.split(" "), ...more]);
  assert.equal(result.code, 0, result.stderr);
  return result;
}

/** Takes a picture. Gives its size, and which of R, G and B are lit in each of its eight bars. */
async function bars(folder, flags, ...more) {
  await succeeds(`snap ${folder}/a.ppm --skip 0 ${flags}`.trim(), ...more);
  const bytes = Deno.readFileSync(`${folder}/a.ppm`);
  const [header, ...numbers] = /^P6\s(\d+) (\d+)\s(\d+)\s/
    .exec(String.fromCharCode(...bytes.subarray(0, 30)));
  const [width, height, white] = numbers.map(Number);
  const size = white > 255 ? 2 : 1;
  const lit = (bar) => {
    const at = header.length + 3 * size * ((height - 4) * width + (bar + 0.5) * width / 8 | 0);
    return [0, 1, 2].map((c) => +(bytes[at + c * size] > (size > 1 ? white >> 9 : 127))).join("");
  };
  return `${width}x${height} ${[0, 1, 2, 3, 4, 5, 6, 7].map(lit).join(" ")}`;
}

const BARS = "111 110 011 010 101 100 001 000";

test("list and info name the sensors and the way, and change nothing", async () => {
  const before = await state();
  const [{ name, nodes }] = (await succeeds("list --json")).json;
  assert.equal(name, "Sensor A, Sensor B");
  assert.deepEqual(nodes.map(({ sensors }) => sensors), [
    ["Sensor A"],
    ["Sensor B"],
    ["Sensor A", "RGB/YUV Input", "Sensor B"],
  ]);
  const { stdout } = await succeeds("info -d 2");
  assert.match(stdout, /Pipeline +Sensor A -> Debayer A -> Scaler -> RGB\/YUV Capture/);
  assert.match(stdout, /Inputs +0 Sensor A \(current\), 1 Sensor B, 2 RGB\/YUV Input/);
  assert.match(stdout, /Formats\n +RGB3 .*\n +16x16 to 4096x2160, in steps of 2x2\n$/);
  const { device, formats } = (await succeeds("info --json -d", "sensor b")).json;
  const offered = (format) => formats.some((one) => one.format === format);
  assert.deepEqual([device, offered("RG10"), offered("RGB3")], ["/dev/video1", true, false]);
  await succeeds("controls -d 2");
  assert.equal(await state(), before);
});

test("a snap with no flags gives a picture, and so does each node in a chosen mode", async (folder) => {
  assert.equal(await bars(folder, ""), `640x480 ${BARS}`);
  assert.equal(await bars(folder, "-d 1 --size 320x180 --format RG10"), `320x180 ${BARS}`);
  assert.equal(await padFormat('"Sensor B":0'), "SRGGB10_1X10/320x180");
  assert.equal(await padFormat('"Debayer B":0'), "SRGGB10_1X10/320x180");
  assert.equal(await bars(folder, "-d 2 --size 160x120"), `160x120 ${BARS}`);
  assert.equal(await padFormat('"Scaler":1'), "RGB888_1X24/160x120");
  assert.match(await v4l2ctl("0", "-V"), /160\/120/);
});

test("--input switches the link to another sensor", async (folder) => {
  assert.equal(await bars(folder, "-d 2 --size 160x120 --input", "Sensor B"), `160x120 ${BARS}`);
  const links = await mediaCtl("-p");
  assert.match(links, /<- "Debayer B":1 \[ENABLED\]/);
  assert.match(links, /<- "Debayer A":1 \[\]/);
  await succeeds("watch -d 2 --frames 1 --input RGB --format BGR3");
  assert.match(await padFormat('"RGB/YUV Input":0'), /^BGR888/);
});

test("a pipeline made by hand is left as it is, also by what cannot be done", async (folder) => {
  const bayer = "[fmt:SBGGR8_1X8/320x240]";
  await mediaCtl(
    "-V",
    `"Sensor A":0${bayer}, "Debayer A":0${bayer},` +
      '"Scaler":0[fmt:RGB888_1X24/320x240 crop:(0,100)/320x140], "Scaler":1[fmt:RGB888_1X24/160x70]',
  );
  await v4l2ctl("0", "-v", "width=320,height=240,pixelformat=BA81");
  await v4l2ctl("2", "-v", "width=160,height=70");
  const before = await state();
  assert.equal(await bars(folder, "-d 2"), `160x70 ${BARS}`);
  await succeeds("watch -d 2 --frames 1 --size 160x70 --format RGB3 --input 0");
  await succeeds("watch -d 0 --frames 1");
  for (
    const [flags, cause] of [
      ["-d 0 --format RGB3", /"Sensor A":0 -> "Debayer A":0, .* gives .*\/320x240 .* takes SRGGB8/],
      ["-d 2 --format RG10", /"Scaler":1 -> .* gives RGB888_1X24.* takes RG10 .* offers RGB3/],
      ["-d 2 --size 5000x100 --input 1", /nearest .*4096x100/],
      ["-d 2 --fps 10", /Leave out --fps/],
      ["-d 0 --input 1", /choose 0 \(Sensor A\)/],
    ]
  ) {
    const { code, stderr } = await cli(`watch --frames 1 ${flags}`);
    assert.match(stderr, cause);
    assert.equal(code, 3);
  }
  assert.equal(await state(), before);

  // An idle branch that disagrees is all that is put right.
  await v4l2ctl("0", "-v", "width=64,height=64");
  await succeeds("watch -d 2 --frames 1");
  assert.equal(await state(), before);
});

test("nothing that another capture uses is touched, and the other sensor is free", async () => {
  const plugin = atFrame(0, async () => {
    const before = await state();
    for (
      const flags of [
        "-d 2 --size 80x60",
        "-d 2 --input 1",
        "-d 2",
        "-d 0 --format BA81",
        "-d 2 --set hue=9",
      ]
    ) {
      const { code, stderr } = await cli(`watch --frames 1 ${flags}`);
      assert.match(stderr, /is busy.*\/dev\/video0/, flags);
      assert.equal(code, 3);
    }
    assert.equal(await state(), before);
    await succeeds("watch --frames 1 -d 1 --size 32x32");
  });
  await watch(0, { size: "32x32", frames: 2, plugins: [plugin] });
});

test("the sensor's and the lens's controls are the camera's, also after a reconnection", async (folder) => {
  const told = async () =>
    await v4l2ctl(await subdev("Sensor B"), "-C", "brightness") +
    await v4l2ctl(await subdev("Lens B"), "-C", "focus_absolute");
  await succeeds(`controls -d 1 brightness=99 focus_absolute=7 --save ${folder}/a.json`);
  assert.equal(await told(), "brightness: 99\nfocus_absolute: 7\n");
  await succeeds("controls -d 1 --reset");
  assert.equal(await told(), "brightness: 128\nfocus_absolute: 0\n");

  const settings = { controls: `${folder}/a.json`, set: { brightness: 50 } };
  await using camera = await open(2, { input: "Sensor B", size: "64x48", ...settings });
  assert.equal(camera.name, "Sensor B");
  const seen = recorder();
  const afterwards = { frame: () => seen.named("reconnected").length > 0 ? "stop" : undefined };
  const replug = atFrame(1, () => (plug("unbind"), plug("bind")));
  const plugins = [replug, seen.plugin, afterwards];
  await watch(camera, { reconnect: true, duration: "20s", plugins });
  assert.equal(seen.named("reconnected").length, 1);
  assert.equal(await told(), "brightness: 50\nfocus_absolute: 7\n");
  assert.equal(await padFormat('"Sensor B":0'), "SRGGB8_1X8/64x48");
});

// Saved controls and extension units on the real uvcvideo.

import assert from "node:assert/strict";
import { testInFolder } from "../../support/cli.ts";
import { cli, v4l2ctl } from "../../support/kernel.ts";
import { plugIn } from "../../support/usb.ts";

/** Each control's value and default, as v4l2-ctl tells them. */
async function witness(path) {
  const lines = (await v4l2ctl(path, "-l")).matchAll(/(\w+) 0x.*default=(-?\d+) value=(-?\d+)/g);
  const [values, defaults] = [{}, {}];
  for (const [, name, initial, value] of lines) [defaults[name], values[name]] = [+initial, +value];
  return { values, defaults };
}

async function succeeds(line) {
  const { code, stdout, stderr } = await cli(`${line} -q`);
  assert.deepEqual([code, stderr], [0, ""], line);
  return stdout;
}

testInFolder("controls are saved, reset, loaded, and set by a capture", async (folder) => {
  await using webcam = await plugIn();
  const [controls, file] = [`controls -d ${webcam.path}`, `${folder}/door.json`];
  await v4l2ctl(webcam.path, "-c", "auto_exposure=1");
  await v4l2ctl(webcam.path, "-c", "exposure_time_absolute=77,brightness=33");
  const { values: chosen, defaults } = await witness(webcam.path);
  await succeeds(`${controls} --save ${file}`);
  const saved = JSON.parse(Deno.readTextFileSync(file)).controls;
  assert.deepEqual([saved.auto_exposure, saved.exposure_time_absolute], ["Manual Mode", 77]);
  assert.ok("white_balance_temperature" in chosen && !("white_balance_temperature" in saved));

  // Also a manual control that its automatic one hides goes back to its default.
  await v4l2ctl(webcam.path, "-c", "auto_exposure=3");
  await succeeds(`${controls} --reset`);
  assert.deepEqual((await witness(webcam.path)).values, defaults);
  await succeeds(`${controls} --load ${file}`);
  assert.deepEqual((await witness(webcam.path)).values, chosen);

  await succeeds(`${controls} --reset`);
  await succeeds(`watch -d ${webcam.path} --frames 1 --controls ${file} --set brightness=44`);
  assert.deepEqual((await witness(webcam.path)).values, { ...chosen, brightness: 44 });
});

testInFolder("an extension unit is read, written and saved, at its own length", async (folder) => {
  await using webcam = await plugIn();
  const [controls, file] = [`controls -d ${webcam.path}`, `${folder}/ir.json`];
  assert.equal(await succeeds(`${controls} xu:3:1=5A --save ${file}`), "xu:3:1: 5a\n");
  await succeeds(`${controls} xu:3:1=0x01`);
  assert.equal(await succeeds(`${controls} xu:3:1`), "xu:3:1: 01\n");
  await succeeds(`watch -d ${webcam.path} --frames 1 --controls ${file}`);
  assert.equal(await succeeds(`${controls} xu:3:1`), "xu:3:1: 5a\n");
  for (const [word, status, cause] of [["xu:3:1=0102", 2, /1 byte/], ["xu:9:1", 3, /lsusb/]]) {
    const { code, stderr } = await cli(`${controls} ${word}`);
    assert.match(stderr, cause);
    assert.equal(code, status);
  }
});

// vivid draws the same colour bars in every format. Each is judged against the bars in RGB3.

import assert from "node:assert/strict";
import { findFormat } from "../../../media/pixels/formats.ts";
import { open } from "../../../mod.ts";
import { run } from "../../support/cli.ts";

const DEVICE = "/dev/video2";
const [WIDTH, HEIGHT] = [320, 180];
const DEFAULTS = { osd_text_mode: 2, test_pattern: 0, y_cbcr_encoding: 0, quantization: 0 };

/** The middle of each of the eight bars, in RGB and in grey, and the colour that was stated. */
async function bars(format, controls = {}) {
  const set = { ...DEFAULTS, ...controls };
  await using camera = await open(DEVICE, { format, size: `${WIDTH}x${HEIGHT}`, input: 0, set });
  const middles = Array.from(
    { length: 8 },
    (_, bar) => HEIGHT / 2 * WIDTH + (bar + 0.5) * WIDTH / 8,
  );
  for await (const frame of camera.frames({ frames: 1 })) {
    assert.equal(frame.format, format);
    const [rgb, gray] = [frame.rgb().data, frame.gray().data];
    return {
      rgb: middles.flatMap((at) => [...rgb.subarray(3 * at, 3 * at + 3)]),
      gray: middles.map((at) => gray[at]),
      colour: frame.colour,
    };
  }
}

/** Setting an RGB format makes vivid forget its HSV encoding, until the control next changes. */
async function hsvBars(format, menuItem) {
  await bars(format, { hsv_encoding: 1 - menuItem });
  return await bars(format, { hsv_encoding: menuItem });
}

function lumaOf(rgb, red, blue) {
  return Array.from({ length: 8 }, (_, bar) => {
    const [r, g, b] = rgb.slice(3 * bar);
    return red * r + (1 - red - blue) * g + blue * b;
  });
}

function assertBars(actual, expected, tolerance, what) {
  const worst = Math.max(...expected.map((value, at) => Math.abs(value - actual[at])));
  assert.ok(worst <= tolerance, `${what} is off by ${worst}: ${actual} for ${expected}`);
}

/** vivid rounds down, so a sample may be a whole step off. In YUV, chroma's error counts twice. */
function toleranceOf({ kind, channels }) {
  const step = 255 / (2 ** Math.min(8, ...channels.slice(0, 3).map(({ bits }) => bits)) - 1);
  return kind === "yuv" ? 2 * step + 5 : kind === "hsv" ? 7 : step;
}

Deno.test("every format that vivid lists shows the bars of RGB3", async () => {
  const { stdout } = await run(["v4l2-ctl", "-d", DEVICE, "--list-formats"]);
  const names = [...stdout.matchAll(/\]: '(.+?)' \(/g)].map(([, name]) => name);
  assert.ok(names.length >= 90, stdout);
  const { rgb: expected } = await bars("RGB3");
  assertBars(expected.slice(0, 9), [191, 191, 191, 191, 191, 0, 0, 191, 191], 0, "RGB3");
  for (const name of names) {
    const format = findFormat(name);
    assert.ok(format, `${name} is not in the table`);
    const { rgb, gray } = await bars(format.fourcc);
    if (format.kind === "grey") {
      // vivid weighs its grey by BT.709.
      assertBars(gray, lumaOf(expected, 0.2126, 0.0722), 3, name);
      assert.deepEqual(rgb, gray.flatMap((value) => [value, value, value]));
    } else {
      assertBars(rgb, expected, toleranceOf(format), name);
      assertBars(gray, lumaOf(expected, 0.299, 0.114), toleranceOf(format), `${name} in grey`);
    }
  }
});

Deno.test("every encoding and quantization shows the bars of RGB3", async () => {
  const { rgb: expected } = await bars("RGB3");
  // deno-fmt-ignore
  const encodings = {
    1: "601", 2: "709", 3: "xv601", 4: "xv709", 6: "bt2020", 7: "bt2020-const-lum", 8: "smpte240m",
  };
  for (const [quantization, range] of [[1, "full"], [2, "limited"]]) {
    for (const [menuItem, encoding] of Object.entries(encodings)) {
      const { rgb, colour } = await bars("YUYV", {
        y_cbcr_encoding: Number(menuItem),
        quantization,
      });
      assert.deepEqual([colour.encoding, colour.range], [encoding, range]);
      // Constant luminance finds green by subtracting linear light, which magnifies errors near black.
      const tolerance = encoding === "bt2020-const-lum" ? 12 : 6;
      assertBars(rgb, expected, tolerance, `${encoding} ${range}`);
    }
    for (const format of ["RGB3", "RG10"]) {
      assertBars((await bars(format, { quantization })).rgb, expected, 2, `${format} ${range}`);
    }
  }
  for (const [menuItem, encoding] of [[1, "hsv256"], [0, "hsv180"]]) {
    const { rgb, colour } = await hsvBars("HSV3", menuItem);
    assert.equal(colour.encoding, encoding);
    assertBars(rgb, expected, 7, encoding);
  }
});

import assert from "node:assert/strict";
import { sleep } from "../../support/cli.ts";
import { cli, SINGLE, v4l2ctl } from "../../support/kernel.ts";

const controls = (...args) => cli(["controls", "-d", SINGLE, ...args]);

Deno.test("every control that v4l2-ctl lists is listed, under the same name", async () => {
  const { json } = await controls("--json");
  const listed = [...(await v4l2ctl(SINGLE, "-l")).matchAll(/^ *(\w+) 0x[\da-f]{8} /gm)].map((
    [, name],
  ) => name);
  assert.ok(listed.length > 60);
  assert.deepEqual(json.map(({ name }) => name).filter((name) => listed.includes(name)), listed);
  assert.deepEqual(json.filter(({ error }) => error), []);
  const named = Object.fromEntries(json.map((control) => [control.name, control]));
  assert.deepEqual([named.gain.inactive, named.gain.default, named.hue.min], [true, 100, -128]);
  assert.deepEqual([named.integer_64_bits.max, named.u16_8x16_matrix.dimensions], [
    "9223372036854775807",
    [8, 16],
  ]);
  assert.deepEqual(named.menu.menu.map(({ value }) => value), [1, 3, 4]);
});

for (
  const [setting, seen, shown] of [
    ["integer_32_bits=-2147483648", /: -2147483648$/],
    ["integer_64_bits=9007199254740993", /: 9007199254740993$/],
    ["boolean=off", /: 0$/],
    ["menu=Menu Item 4", /: 4\b/],
    ["menu=1", /: 1\b/],
    ["integer_menu=42", /: 8\b/],
    ["bitmask=0x80000010", /: (-2147483632|2147483664)$/, "0x80000010"],
    ["string=a=b,", /'a=b,'$/, '"a=b,"'],
    ["u32_1_element_array=70000", /70000$/],
    [
      "u16_8x16_matrix=300",
      /^(u16_8x16_matrix\[\d\]: *(300(, *)?){16}\n?){8}$/,
      Array(128).fill(300).join(),
    ],
    ["u32_dynamic_array=10,20,30", /10, *20, *30/, "10,20,30"],
    ["area=30x40", /30x40$/, "30x40"],
  ]
) {
  Deno.test(`${setting} is what v4l2-ctl then reads`, async () => {
    const name = setting.split("=")[0];
    const { code, stdout, stderr } = await controls(setting);
    assert.deepEqual([code, stderr], [0, ""]);
    assert.match((await v4l2ctl(SINGLE, "-C", name)).trim(), seen);
    if (shown) assert.equal(stdout, `${name}: ${shown}\n`);
  });
}

Deno.test("arrays of signed numbers, which this v4l2-ctl cannot read, survive the round trip", async () => {
  const { json } = await controls(
    "s32_2_element_array=-3,7",
    "s64_5_element_array=-10,0,1,2,10",
    "--json",
  );
  assert.deepEqual(json.map(({ value }) => value), [[-3, 7], [-10, 0, 1, 2, 10]]);
});

Deno.test("a value out of range is refused with the range, and never clamped", async () => {
  for (
    const [setting, message] of [
      ["hue=129", /-128 to 128/],
      ["hue=1.5", /whole number/],
      ["integer_64_bits=9223372036854775808", /9223372036854775807/],
      ["menu=2", /1 \(Menu Item 1\), 3/],
      ["bitmask=1", /0x80402010/],
      ["string=abcde", /2 to 4 bytes/],
      ["boolean=2", /0 or 1/],
      ["u16_8x16_matrix=20,21", /1 or 128 numbers/],
      ["u32_1_element_array=1", /16 to 131072/],
    ]
  ) {
    const { code, stderr } = await controls("contrast=1", setting);
    assert.match(stderr, message);
    assert.equal(code, 2);
  }
  assert.match((await controls("read_only_integer_32_bits=1")).stderr, /read-only/);
  assert.equal(await v4l2ctl(SINGLE, "-C", "contrast,hue"), "contrast: 128\nhue: 0\n");
});

Deno.test("a manual control warns while its automatic one is on, and holds when both are given", async () => {
  assert.match((await controls("gain=77")).stderr, /gain is inactive.*gain_automatic/);
  assert.equal(
    (await cli(`watch -d ${SINGLE} --frames 1 -q --set gain=77 --set gain_automatic=0`)).stderr,
    "",
  );
  assert.equal(await v4l2ctl(SINGLE, "-C", "gain"), "gain: 77\n");
  await v4l2ctl(SINGLE, "-c", "gain_automatic=1");
});

Deno.test("--watch prints changes and presses as they happen", async () => {
  const controller = new AbortController();
  const watching = cli(`controls -d ${SINGLE} --watch saturation button`, {
    signal: controller.signal,
  });
  await sleep(1000);
  for (const setting of ["saturation=10", "volume=1", "button=1", "saturation=128"]) {
    await v4l2ctl(SINGLE, "-c", setting);
  }
  await sleep(1000);
  controller.abort();
  const { code, stdout } = await watching;
  assert.deepEqual([code, stdout], [0, "saturation: 10\nbutton: -\nsaturation: 128\n"]);
});

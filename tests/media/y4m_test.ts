import assert from "node:assert/strict";
import * as fc from "fast-check";
import { isSensibleSize } from "../../base/limits.ts";
import { parseY4mHeader, y4mPixels } from "../../media/containers/y4m.ts";
import { pictureOf } from "../../media/pixels/formats.ts";
import { assertAlike, rawSamples, sample } from "../support/media.ts";

const SEEDED = { seed: 3, numRuns: 2000 };

Deno.test("Y4M as ffmpeg writes it is read, whatever its chroma and depth", async () => {
  const layouts = [
    ["yuv420p", "YU12", "yuv420p"],
    ["yuv411p", "411P", "yuv411p"],
    ["yuv422p10le", "422P", "yuv422p"],
    ["yuv444p16le", "YM24", "yuv444p"],
    ["yuva444p", "YM24", "yuv444p"],
    ["gray9le", "GREY", "gray"],
    ["gray12le", "Y12", "gray12le"],
  ];
  const size = "34x21";
  for (const [stored, format, delivered] of layouts) {
    const file = await sample(`-pix_fmt ${stored} -strict -1 -f yuv4mpegpipe`, { size });
    const lineEnd = file.indexOf(10);
    const header = parseY4mHeader(new TextDecoder().decode(file.subarray(0, lineEnd)));
    const frame = file.subarray(lineEnd + "\nFRAME\n".length);
    assert.deepEqual([header.format, header.frameBytes], [format, frame.length]);
    const data = y4mPixels(header, frame);
    assert.equal(pictureOf({ ...header, data }).width, 34);
    assertAlike(data, (await rawSamples(delivered, { size }))[0], 1.5);
  }
});

Deno.test("Y4M parameters come in any order, among unknown ones", async () => {
  const words = ["W8", "H6", "F30000:1001", "Ib", "A1:1", "C420paldv", "XCOLORRANGE=FULL", "XY=W2"];
  await fc.assert(
    fc.property(fc.shuffledSubarray(words, { minLength: words.length }), (shuffled) => {
      assert.deepEqual(parseY4mHeader(`YUV4MPEG2 ${shuffled.join(" ")}\n`), {
        width: 8,
        height: 6,
        fps: { numerator: 30000, denominator: 1001 },
        format: "YU12",
        frameBytes: 72,
        depth: 8,
        hasAlpha: false,
        range: "full",
        field: "interlaced-bt",
      });
    }),
    SEEDED,
  );
  const { format, fps, range } = parseY4mHeader("YUV4MPEG2 W2 H2 F0:0");
  assert.deepEqual([format, fps, range], ["YU12", undefined, "limited"]);
});

Deno.test("a broken Y4M header is refused with its cause", () => {
  const causes = {
    "RIFF": /YUV4MPEG2/,
    "YUV4MPEG2 H2": /no width/,
    "YUV4MPEG2 W2 H-2": /height "-2"/,
    "YUV4MPEG2 W0 H2": /size 0x2/,
    "YUV4MPEG2 W99999 H99999": /size 99999x99999/,
    "YUV4MPEG2 W2 H2 F30:0": /rate "30:0"/,
    "YUV4MPEG2 W2 H2 C423": /chroma "423"/,
  };
  for (const [line, message] of Object.entries(causes)) {
    assert.throws(() => parseY4mHeader(line), { code: "invalid-input", message });
  }
});

Deno.test("any Y4M header is either sensible or refused", async () => {
  const value = fc.oneof(
    fc.string(),
    fc.nat(70_000).map(String),
    fc.constantFrom("0:1", "1:0", "25:1", "mono", "444alpha", "420p12", "constructor"),
  );
  const word = fc.tuple(fc.constantFrom(..."WHFICAX"), value).map((parts) => parts.join(""));
  let accepted = 0;
  await fc.assert(
    fc.property(fc.array(word, { maxLength: 4 }), (words) => {
      let header;
      try {
        header = parseY4mHeader(["YUV4MPEG2 W4 H4", ...words].join(" "));
      } catch (error) {
        return assert.equal(error.code, "invalid-input");
      }
      assert.ok(isSensibleSize(header.width, header.height));
      assert.ok(Number.isSafeInteger(header.frameBytes) && header.frameBytes > 0);
      assert.ok(!header.fps || header.fps.numerator / header.fps.denominator < Infinity);
      if (words.length > 0) accepted++;
    }),
    SEEDED,
  );
  assert.ok(accepted >= 20, `Only ${accepted} changed headers were accepted`);
});

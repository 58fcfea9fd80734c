import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseDuration } from "../../base/values.ts";

const seconds = (text) => parseDuration("--duration", text, 0) / 1e6;

Deno.test("durations read as people type them", () => {
  const typed = [
    [90, "1:30", "01:30", "00:01:30", "0:1:30", "1m30s", "1m30", "1 min 30 sec", "1.5m", "90"],
    [5400, "1h30m", "1H30M", "1h30", "1h 30min", "1 hour, 30 minutes", "90:00", "1:30:00"],
    [300, "5min", "5mins", "5 minutes", " 5 m "],
    [10, "10sec", "10secs", "10 seconds", "10.", "0:10", "10000msec", "10000000us"],
    [172_800, "2d", "2days", "48hrs", "1d24h", "48:00:00"],
    [1.5, "0:01.5", "1s500ms", 1.5],
    [604_800, "1w", "1 week"],
    [0, "0", "0:00"],
  ];
  for (const [value, ...texts] of typed) {
    for (const text of texts) assert.equal(seconds(text), value, text);
  }
});

Deno.test("what is not clearly a duration is refused, with examples", () => {
  const texts = ["", "m", "1:", ":30", "1:75", "1:2:3:4", "1:30s", "1.5:00", "30m1h", "1m1m"];
  for (const text of [...texts, "1 2", "1d12", "1s5", "-1s", "1e3", "5 months", "1.2.3", "1,5s"]) {
    assert.throws(() => seconds(text), { exitCode: 2, message: /1h30m or 1:30/ }, text);
  }
  assert.throws(() => parseDuration("--every", "0:00"), /above zero/);
});

Deno.test("a clock, a sum of units and a single unit agree", async () => {
  let checked = 0;
  await fc.assert(
    fc.property(fc.nat(200), fc.nat(59), fc.nat(59), (h, m, s) => {
      const total = 3600 * h + 60 * m + s;
      const texts = [`${h}:${m}:${s}`, `${60 * h + m}:${s}`, `${h}h${m}m${s}s`, `${total}000ms`];
      for (const text of texts) assert.equal(seconds(text), total, text);
      checked++;
    }),
    { seed: 3, numRuns: 300 },
  );
  assert.equal(checked, 300);
});

import assert from "node:assert/strict";
import * as fc from "fast-check";
import Papa from "papaparse";
import { LIMITS } from "../../../base/limits.ts";
import { cell, RowPadder } from "../../../plugins/log/csv_rows.ts";
import { createLog } from "../../../plugins/log/log.ts";
import { run, testInFolder, until } from "../../support/cli.ts";
import {
  frameRecord,
  frameRecords,
  recordingContext,
  STREAM,
  summaryOf,
  writeLog,
} from "./records.ts";

/** The rows by column name. Every row has to be as wide as the header. */
function parse(text) {
  const { data, errors } = Papa.parse(text, { header: true, delimiter: ",", skipEmptyLines: true });
  assert.deepEqual(errors, []);
  return data;
}

const readRows = (path) => parse(Deno.readTextFileSync(path));

testInFolder("CSV has the frames alone, and a column for each note", async (folder) => {
  const notes = { mean: -1.5, text: 'a,"b"\nc', list: [1, 2], on: true, index: 7, note_index: 8 };
  await writeLog(`${folder}/a.csv`, [
    { event: "warning", message: "first" },
    frameRecord(0, { notes, flags: ["keyframe", "last"] }),
    frameRecord(1, { sequence: null, timeUs: 5, skippedBy: "motion" }),
  ]);
  const [first, second, ...others] = readRows(`${folder}/a.csv`);
  assert.deepEqual(Object.entries(first).slice(13), [
    ["flags", "keyframe last"],
    ["timecode", ""],
    ["skipped_by", ""],
    ["instant_us", "81236001221"],
    ["mean", "-1.5"],
    ["text", 'a,"b"\nc'],
    ["list", "[1,2]"],
    ["on", "true"],
    ["note_index", "7"],
    ["note_note_index", "8"],
  ]);
  assert.deepEqual([first.index, first.timestamp_us], ["0", "81236001221"]);
  assert.deepEqual([second.sequence, second.skipped_by, second.mean], ["", "motion", ""]);
  assert.deepEqual(others, []);
});

testInFolder("text that a spreadsheet would run stays text, in the header too", async (folder) => {
  for (const text of ["=1+1", "+1", "-1", "@a", "\tb", "\rc", " =1"]) {
    await writeLog(`${folder}/a.csv`, [frameRecord(0, { notes: { [text]: text } })]);
    assert.deepEqual(Object.entries(readRows(`${folder}/a.csv`)[0]).at(-1), [
      `'${text}`,
      `'${text}`,
    ]);
  }
});

testInFolder("a late note gets its column while the run goes on", async (folder) => {
  const path = `${folder}/link.csv`;
  Deno.writeTextFileSync(`${folder}/real.csv`, "", { mode: 0o600 });
  Deno.symlinkSync("real.csv", path);
  const log = await createLog(path);
  log.start(STREAM, recordingContext());
  for (const frame of frameRecords(2000, () => ({ notes: { early: "two\nlines" } }))) {
    log.logged(frame);
  }
  await until(() => readRows(path).length === 2000);
  log.logged(frameRecord(2000, { notes: { late: 1 } }));
  await until(() => readRows(path).at(-1).late === "1");
  log.logged(frameRecord(2001, { notes: { last: 2 } }));
  await log.stop(summaryOf());

  const rows = readRows(`${folder}/real.csv`);
  assert.equal(rows.length, 2002);
  assert.deepEqual([rows[0].early, rows[0].late, rows[2001].last], ["two\nlines", "", "2"]);
  assert.equal(Deno.statSync(path).mode & 0o777, 0o600);
  assert.equal([...Deno.readDirSync(folder)].length, 2);
});

testInFolder("notes beyond the limit of columns are left out, with one warning", async (folder) => {
  const frames = frameRecords(LIMITS.noteColumns + 5, (index) => ({ notes: { [`n${index}`]: 1 } }));
  const { warnings } = await writeLog(`${folder}/a.csv`, frames);
  assert.equal(Object.keys(readRows(`${folder}/a.csv`)[0]).at(-1), `n${LIMITS.noteColumns - 1}`);
  assert.equal(warnings.length, 1);
});

testInFolder("a FIFO keeps the header that it was sent, and says so", async (folder) => {
  const path = `${folder}/pipe.csv`;
  await run(["mkfifo", path]);
  const frames = frameRecords(2, (index) => ({ notes: index ? { late: 1 } : { early: 1 } }));
  const [{ stdout }, { warnings }] = await Promise.all([
    run(["cat", path]),
    writeLog(path, frames),
  ]);
  assert.deepEqual(parse(stdout).map((row) => row.early), ["1", ""]);
  assert.match(warnings[0], /no column for the note "late"/);
});

Deno.test("rows are padded alike wherever their bytes are cut", async () => {
  const text = fc.string({ unit: fc.constantFrom("a", "é", ",", '"', "\n") });
  const rows = fc.array(fc.array(text, { minLength: 1, maxLength: 4 }));
  const csvOf = (table) => table.map((row) => `${row.map(cell).join(",")}\n`).join("");
  const property = fc.property(rows, fc.nat(), (table, cut) => {
    const bytes = new TextEncoder().encode(csvOf(table));
    const at = cut % (bytes.length + 1);
    const padder = new RowPadder(4);
    const padded = [...padder.pad(bytes.subarray(0, at)), ...padder.pad(bytes.subarray(at))];
    const full = table.map((row) => [...row, "", "", ""].slice(0, 4));
    assert.equal(new TextDecoder().decode(new Uint8Array(padded)), csvOf(full));
  });
  await fc.assert(property, { seed: 1 });
});

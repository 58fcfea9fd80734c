// Nodes that give data rather than pictures.

import assert from "node:assert/strict";
import { readLog, testInFolder } from "../../support/cli.ts";
import { cli, v4l2ctl } from "../../support/kernel.ts";

const METADATA = "/dev/video2";
const PLUGIN = "export default { frame(frame) { frame.note({ length: frame.data.length }); } };";

Deno.test("list tells each node's role", async () => {
  const [{ nodes }] = (await cli("list --json")).json;
  const roles = Object.fromEntries(nodes.map(({ path, role }) => [path.slice(5), role]));
  assert.deepEqual(roles, {
    "video0": "camera",
    "video1": "output",
    "video2": "metadata",
    "video3": "other",
    "vbi0": "vbi",
    "vbi1": "other",
    "swradio0": "sdr",
    "v4l-touch0": "touch",
  });
  for (const { path } of nodes) assert.equal((await cli(`info -d ${path}`)).code, 0, path);
});

testInFolder(
  "a picture from the metadata node is refused, with the sibling that captures",
  async (folder) => {
    for (
      const command of [
        `snap ${folder}/a.jpg`,
        `record ${folder}/a.mkv`,
        `snap ${folder}/a.jpg --size 640x360`,
        "snap",
      ]
    ) {
      const { code, stderr } = await cli(`${command} -d ${METADATA}`);
      assert.match(stderr, /\/dev\/video0/, command);
      assert.equal(code, 3);
    }
  },
);

testInFolder("VBI says that it needs a TV input", async (folder) => {
  const { code, stderr } = await cli(`record ${folder}/a.raw -d /dev/vbi0 --frames 1`);
  assert.match(stderr, /TV input.*--input/);
  assert.equal(code, 3);
});

for (
  const [kind, device, flags, witness] of [
    ["metadata", METADATA, "", []],
    ["touch", "/dev/v4l-touch0", "", []],
    ["SDR", "/dev/swradio0", " --format CS08", []],
    ["raw VBI", "/dev/vbi0", " --input 1", ["--get-fmt-vbi"]],
    ["sliced VBI", "/dev/vbi0", " --input 1 --format sliced", ["--get-fmt-sliced-vbi"]],
  ]
) {
  testInFolder(
    `${kind} records to .raw by every method, with the log and a plugin`,
    async (folder) => {
      Deno.writeTextFileSync(`${folder}/mine.js`, PLUGIN);
      for (const io of ["mmap", "userptr", "dmabuf", "read"]) {
        const { code, stderr } = await cli(
          `record ${folder}/${io}.raw -d ${device}${flags} --io ${io} --frames 3 --log ${folder}/a.jsonl --plugin ${folder}/mine.js`,
        );
        assert.equal(code, 0, stderr);
        const told = await v4l2ctl(device, ...witness.length > 0 ? witness : ["--all"]);
        const number = (label) => Number(new RegExp(`${label} *: (\\d+)`).exec(told)?.[1]);
        const size = number("(?:Buffer Size|Size Image|I/O Size)") ||
          number("Samples per Line") * (number("Count 1st Field") + number("Count 2nd Field"));
        assert.equal(Deno.statSync(`${folder}/${io}.raw`).size, 3 * size, io);
        assert.deepEqual(readLog(`${folder}/a.jsonl`).frames.map(({ notes }) => notes.length), [
          size,
          size,
          size,
        ]);
        assert.ok(Deno.readFileSync(`${folder}/${io}.raw`).some(Boolean));
      }
    },
  );
}

import assert from "node:assert/strict";
import { loadCommands } from "../../cli/commands.ts";
import { readLog, ROOT, run, startV4cap, testInFolder, v4cap } from "../support/cli.ts";
import { cli } from "../support/in_process.ts";
import { filesIn, identify } from "../support/media.ts";

testInFolder("bad input gets its exit code and a line that says what to try", async (folder) => {
  Deno.writeTextFileSync(`${folder}/text`, "");
  for (
    const [words, code, message] of [
      ["watch -d /dev/video999", 3, /video999: there is no such device.*v4cap list/],
      [`watch -d ${folder}/text`, 3, /not a V4L2 device/],
      [`watch -d ${folder}`, 3, /not a V4L2 device/],
      ["watch -d /dev/null", 3, /not a V4L2 device/],
      ["watch -d nosuchname", 3, /No device matches/],
      ["watch -d virtual --size 641x480", 3, /nearest are YUYV 640x480/],
      ["watch -d virtual --format H264", 3, /offers YUYV, MJPG and NM12/],
      ["watch -d virtual --set zoom=1", 3, /no control named zoom/],
      ["recrod", 2, /Did you mean record\?/],
      ["-d virtual snap", 2, /Give a command before -d/],
      ["watch --frmaes 3", 2, /Did you mean --frames\?/],
      ["watch --frames", 2, /--frames needs a value/],
      ["watch --frames 1 --frames 2", 2, /twice/],
      ["watch extra", 2, /Unexpected argument/],
      ["report", 2, /Missing LOG/],
      ["watch --buffers 0", 2, /from 1 to 256/],
      ["watch --buffers 257", 2, /from 1 to 256/],
      ["watch --size 99999x99999", 2, /32768/],
      ["watch --io dma", 2, /mmap, userptr or dmabuf/],
      ["watch --duration soon", 2, /10s/],
      ["watch --frames 1.5", 2, /whole number/],
      ["watch --fps 0", 2, /29\.97/],
      ["watch --set brightness", 2, /NAME=VALUE/],
      ["watch --log - --json", 2, /stdout/],
      ["record - --log -", 2, /both/],
      ["watch -d virtual --set brightness=999", 2, /0 to 255/],
      [`record ${folder}/no/a.raw -d /dev/video999`, 5, /no\b.*does not exist/],
      [`watch --log ${folder}/no/a.jsonl -d /dev/video999`, 5, /does not exist/],
    ]
  ) {
    const result = await cli(words);
    assert.match(result.stderr, message, words);
    assert.deepEqual(
      [result.code, result.stdout, result.stderr.split("\n").length],
      [code, "", 2],
      words,
    );
  }
  assert.deepEqual(filesIn(folder), ["text"]);
});

Deno.test("with no camera, the error suggests the virtual one and does not fall back to it", async () => {
  const isBare = (await cli("list --json")).json.length === 0;
  const { code, stderr } = await cli(isBare ? "watch --frames 1" : "watch -d serial:none");
  assert.match(stderr, isBare ? /No camera found.*-d virtual/ : /No device matches/);
  assert.equal(code, 3);
});

Deno.test("every command has help with examples and all its flags", async () => {
  const { stdout: overview } = await cli("--help");
  for (const [name, command] of await loadCommands()) {
    const { code, stdout } = await cli([name, "--help"]);
    assert.match(overview, new RegExp(`^  ${name} `, "m"));
    assert.match(stdout, new RegExp(`Examples\\n  v4cap ${name}`));
    assert.deepEqual([code, stdout.match(/^ {2}(-\w,| {3}) --/gm).length], [
      0,
      Object.keys(command.flags).length + 3,
    ]);
  }
});

testInFolder(
  "on a terminal a live line has a bar, and every run ends with one line",
  async (folder) => {
    const words = `record ${folder}/a.raw -d virtual --size 160x120 --duration 1s --overwrite`;
    const { stderr } = await cli(words, { terminal: true });
    assert.match(
      stderr,
      /█+░* \d+% {2}\S+ s {2}\d+ frames {2}[\d.]+ fps {2}\w+ lost {2}[\d.]+ [kM]B/,
    );
    assert.match(
      (await cli(words)).stderr,
      /^\S+a\.raw \([\d.]+ MB\): \d+ frames in 1\.0 s, [\d.]+ fps, \w+ lost.*\n$/,
    );
    assert.equal((await cli(`${words} -q`, { terminal: true })).stderr, "");
  },
);

testInFolder("--json prints the log's summary, and -v each ioctl by name", async (folder) => {
  const { json, stderr } = await cli(
    `watch -d virtual --frames 2 --json -v --io dmabuf --log ${folder}/a.jsonl`,
  );
  assert.deepEqual(json, readLog(`${folder}/a.jsonl`).summary);
  for (
    const call of ["VIDIOC_REQBUFS", "DMA_HEAP_IOCTL_ALLOC", "VIDIOC_STREAMON", "VIDIOC_DQBUF"]
  ) {
    assert.match(stderr, new RegExp(`: ${call} = 0`));
  }
});

testInFolder("the virtual camera shows the same moving bars in every format", async (folder) => {
  for (const format of ["YUYV", "MJPG", "NM12"]) {
    const { code } = await cli(
      `snap ${folder}/${format}%d.png -d virtual --format ${format} --count 2 --skip 0`,
    );
    const colours = await identify(
      `${folder}/${format}0.png`,
      "%[fx:255*p{120,50}.r] %[fx:255*p{120,50}.b] %[fx:255*p{520,50}.b]",
    );
    assert.deepEqual([code, ...colours.split(" ").map((level) => Math.round(level / 8))], [
      0,
      24,
      0,
      24,
    ], format);
    assert.notEqual(
      await identify(`${folder}/${format}0.png`, "%#"),
      await identify(`${folder}/${format}1.png`, "%#"),
    );
  }
  await cli(`snap ${folder}/a.jpg -d virtual --format MJPG --skip 0`);
  assert.equal(
    await identify(`${folder}/a.jpg`, "%m %wx%h %[jpeg:sampling-factor]"),
    "JPEG 640x480 2x1,1x1,1x1",
  );
});

testInFolder(
  "the virtual camera needs no libc, and a real one says what it lacks",
  async (folder) => {
    const restricted = [Deno.execPath(), "run", "-RWE", "--no-prompt", `${ROOT}/cli/main.ts`];
    for (const io of ["read", "mmap", "userptr", "dmabuf"]) {
      await run([
        ...restricted,
        "snap",
        `${folder}/a.jpg`,
        "-d",
        "virtual",
        "--io",
        io,
        "--skip",
        0,
      ]);
      assert.equal(await identify(`${folder}/a.jpg`, "%wx%h"), "640x480");
    }
    await assert.rejects(run([...restricted, "info", "-d", 0]), /--allow-ffi/);
  },
);

Deno.test("importing the library needs no permission, so it opens nothing", async () => {
  const { stdout } = await run([Deno.execPath(), "run", "--no-prompt", `${ROOT}/mod.ts`]);
  assert.equal(stdout, "");
});

testInFolder(
  "an error in a plugin's timer gives exit 6, with the file finished",
  async (folder) => {
    Deno.writeTextFileSync(
      `${folder}/late.js`,
      "export default {\n frame() { setTimeout(() => { throw new Error('boom'); }); } };",
    );
    const { code, stderr } = await v4cap("record a.raw -d virtual --plugin ./late.js".split(" "), {
      cwd: folder,
    });
    assert.match(stderr, /boom\n.*late\.js:2/);
    assert.deepEqual([code, Deno.statSync(`${folder}/a.raw`).size % (640 * 480 * 2)], [6, 0]);
  },
);

Deno.test("one Ctrl-C ends a command that has nothing to finish", async () => {
  const { child, done } = startV4cap(["report", "-", "--json"], { stdin: "piped" });
  const writer = child.stdin.getWriter();
  // More than a pipe holds, so this resolves only once the command is reading.
  await writer.write(Deno.readFileSync(`${ROOT}/tests/fixtures/log_v1.csv`));
  await writer.write(new Uint8Array(2 ** 18).fill(10));
  child.kill("SIGINT");
  assert.equal((await done).signal, "SIGINT");
  await writer.close().catch(() => {});
});

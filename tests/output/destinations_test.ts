// What happens to files, pipes and the process while it writes, end to end on fakecam.

import assert from "node:assert/strict";
import {
  readLog,
  ROOT,
  run,
  sleep,
  spawn,
  startV4cap,
  testInFolder,
  until,
  V4CAP,
  v4cap,
} from "../support/cli.ts";
import {
  assertAlike,
  assertSameBytes,
  concat,
  decode,
  filesIn,
  h264Samples,
  jpegSamples,
  probe,
  rawSamples,
  webcam,
} from "../support/media.ts";

const jpegs = await jpegSamples({ frames: 4 });
const rgb = await rawSamples("rgb24", { frames: 4 });
const NO_CAMERA = ["-d", "/dev/no-such-camera"];

const onWebcam = (folder, settings) => ({
  cwd: folder,
  fakecam: webcam(folder, "MJPG", jpegs, settings),
});
const assertExit = ({ code, stderr }, expected) => assert.equal(code, expected, stderr);
const linesIn = (path) => Deno.readTextFileSync(path).split("\n").length - 1;

/** Starts v4cap beside a webcam from a shell script, in which `"$@"` is the command. */
function inShell(folder, script, args, { fakecam, env }) {
  const settings = Object.entries(fakecam).map(([key, value]) => [`FAKECAM_${key}`, String(value)]);
  const shell = ["bash", "-c", `set -o pipefail -- "$@" -d "$CAM"; ${script}`, "bash"];
  return spawn([`${ROOT}/tools/fakecam`, ...shell, ...V4CAP, ...args], {
    cwd: folder,
    env: { ...Object.fromEntries(settings), ...env },
  });
}

testInFolder("a killed recording plays, and its log parses", async (folder) => {
  const args = ["record", "a.mkv", "--log", "log.jsonl"];
  const { child, done } = startV4cap(args, onWebcam(folder, { FPS: 20 }));
  await until(() => linesIn(`${folder}/log.jsonl`) > 30);
  child.kill("SIGKILL");
  await done;
  const { times } = await probe(`${folder}/a.mkv`);
  assert.ok(times.length >= readLog(`${folder}/log.jsonl`).frames.length - 20);
  assert.equal((await decode(`${folder}/a.mkv`)).length, times.length * rgb[0].length);
});

testInFolder("a reader that stalls loses no frame", async (folder) => {
  const script =
    '"$@" | (until grep -qs \'"index":99,\' log.jsonl; do sleep 0.1; done; cat >a.mkv)';
  const args = ["record", "-", "--as", "mkv", "--frames", "100", "--log", "log.jsonl"];
  assertExit(await inShell(folder, script, args, onWebcam(folder)).done, 0);
  assertAlike(await decode(`${folder}/a.mkv`), concat(...Array(25).fill(concat(...rgb))));
});

testInFolder("a closed pipe ends the run, and is no error", async (folder) => {
  for (const type of ["mkv", "mp4"]) {
    const args = ["record", "-", "--as", type, "--log", `${type}.jsonl`];
    const options = onWebcam(folder, { FPS: 30 });
    assertExit(await inShell(folder, '"$@" | head -c 100', args, options).done, 0);
    assert.equal(readLog(`${folder}/${type}.jsonl`).summary.ended, "pipe-closed");
  }
});

testInFolder(
  "a file that cannot grow gives exit 5, and ends with a whole frame",
  async (folder) => {
    const script = 'trap "" XFSZ; ulimit -f 2000; exec "$@"';
    const result = await inShell(folder, script, ["record", "a.mkv"], onWebcam(folder)).done;
    assertExit(result, 5);
    assert.match(result.stderr, /Cannot write a\.mkv: .*--segment/);
    assert.ok((await decode(`${folder}/a.mkv`)).length > 100 * rgb[0].length);
  },
);

testInFolder("a full device gives exit 5", async (folder) => {
  const result = await v4cap(["record", "/dev/full", "--as", "mkv"], onWebcam(folder, { FPS: 30 }));
  assertExit(result, 5);
  assert.match(result.stderr, /Cannot write \/dev\/full: the disk is full/);
});

testInFolder("a limit on file size gives exit 5, and a file of whole frames", async (folder) => {
  const args = "record a.raw -d virtual --size 160x120".split(" ");
  const limited = ["prlimit", "--fsize=1000000", ...V4CAP, ...args];
  const result = await spawn(limited, { cwd: folder }).done;
  assertExit(result, 5);
  assert.equal(Deno.statSync(`${folder}/a.raw`).size, 26 * 160 * 120 * 2);
});

testInFolder(
  "a reader of a still that is being replaced never sees half a file",
  async (folder) => {
    const args = ["snap", "a.ppm", "--every", "5ms", "--skip", "0"];
    const { child, done } = startV4cap(args, onWebcam(folder, { FPS: 200 }));
    await until(() => Deno.statSync(`${folder}/a.ppm`));
    for (let changes = 0, last; changes < 30; await sleep(0)) {
      const bytes = Deno.readFileSync(`${folder}/a.ppm`);
      assert.equal(bytes.length, "P6\n160 120\n255\n".length + rgb[0].length);
      const { mtime } = Deno.statSync(`${folder}/a.ppm`);
      if (+mtime !== last) [changes, last] = [changes + 1, +mtime];
    }
    child.kill("SIGINT");
    assertExit(await done, 0);
    assert.deepEqual(filesIn(folder), ["a.ppm"]);
  },
);

testInFolder("a failed snap leaves the old file as it was", async (folder) => {
  Deno.writeTextFileSync(`${folder}/a.jpg`, "old");
  assertExit(await v4cap(["snap", "a.jpg"], onWebcam(folder, { STREAMON_ERRNO: 28 })), 3);
  assert.equal(Deno.readTextFileSync(`${folder}/a.jpg`), "old");
  assert.deepEqual(filesIn(folder), ["a.jpg"]);
});

testInFolder("a FIFO, a device and a symbolic link are written through", async (folder) => {
  const options = onWebcam(folder);
  await run(["mkfifo", `${folder}/fifo.mjpeg`]);
  const reader = run(["cat", `${folder}/fifo.mjpeg`]);
  assertExit(await v4cap(["record", "fifo.mjpeg", "--frames", "4"], options), 0);
  assertSameBytes((await reader).bytes, concat(...jpegs));
  assert.ok(Deno.statSync(`${folder}/fifo.mjpeg`).isFifo);

  Deno.symlinkSync("/dev/null", `${folder}/null.jpg`);
  Deno.symlinkSync("target", `${folder}/link.jpg`);
  for (const name of ["null.jpg", "link.jpg"]) {
    assertExit(await v4cap(["snap", name, "--skip", "0"], options), 0);
    assert.ok(Deno.lstatSync(`${folder}/${name}`).isSymlink);
  }
  assert.ok(Deno.statSync("/dev/null").isCharDevice);
  assertAlike(await decode(`${folder}/target`), rgb[0]);
});

testInFolder("Ctrl-C ends a recording to a FIFO that nobody reads", async (folder) => {
  await run(["mkfifo", `${folder}/a.mkv`]);
  const args = ["record", "a.mkv", "--log", "log.jsonl"];
  const { child, done } = startV4cap(args, onWebcam(folder, { FPS: 30 }));
  await until(() => linesIn(`${folder}/log.jsonl`) > 3);
  child.kill("SIGINT");
  assertExit(await done, 0);
});

testInFolder("Ctrl-C to the process group lets ffmpeg finish its file", async (folder) => {
  const args = ["record", "a.webm", "--log", "log.jsonl"];
  const { child, done } = inShell(folder, 'exec setsid "$@"', args, onWebcam(folder, { FPS: 30 }));
  await until(() => linesIn(`${folder}/log.jsonl`) > 15);
  Deno.kill(-child.pid, "SIGINT");
  assertExit(await done, 0);
  const { times, duration } = await probe(`${folder}/a.webm`);
  assert.equal(times.length, readLog(`${folder}/log.jsonl`).summary.frames);
  assert.ok(duration > times.at(-1));
});

testInFolder("a name with odd characters stays a name, also for ffmpeg", async (folder) => {
  const name = `-é "it's" 100%s:$(x) [a].mp4`;
  const options = { ...onWebcam(folder, { FPS: 30 }), env: { NAME: name } };
  const args = ["record", "--frames", "4"];
  assertExit(await inShell(folder, '"$@" -- "$NAME"', args, options).done, 0);
  assert.deepEqual(filesIn(folder), [name]);
  assert.equal((await probe(`${folder}/${name}`)).times.length, 4);
});

testInFolder(
  "a still goes to stdout, and with no name it is named after the time",
  async (folder) => {
    const options = onWebcam(folder);
    const { bytes } = await v4cap(["snap", "-", "--as", "raw", "--skip", "0"], options);
    assertSameBytes(bytes, jpegs[0]);
    assertExit(await v4cap(["snap", "--skip", "0"], options), 0);
    assert.match(filesIn(folder).join(), /^v4cap-\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d\.\d{3}Z\.jpg$/);
  },
);

testInFolder(
  "an output that cannot be written fails before the camera is opened",
  async (folder) => {
    const result = await v4cap(["snap", "nowhere/a.jpg", ...NO_CAMERA], { cwd: folder });
    assertExit(result, 5);
    assert.match(result.stderr, /nowhere\/a\.jpg: its folder does not exist/);
  },
);

testInFolder("record keeps an existing file unless --overwrite is given", async (folder) => {
  Deno.writeTextFileSync(`${folder}/a.mjpeg`, "old".repeat(9999));
  const refused = await v4cap(["record", "a.mjpeg", ...NO_CAMERA], { cwd: folder });
  assertExit(refused, 5);
  assert.match(refused.stderr, /--overwrite/);
  assertExit(
    await v4cap(["record", "a.mjpeg", "--overwrite", "--frames", "1"], onWebcam(folder)),
    0,
  );
  assertSameBytes(Deno.readFileSync(`${folder}/a.mjpeg`), jpegs[0]);
});

testInFolder("without ffmpeg, what needs it is refused with what would work", async (folder) => {
  const video = await v4cap(["record", "a.mp4", ...NO_CAMERA], {
    cwd: folder,
    env: { PATH: folder },
  });
  assertExit(video, 5);
  assert.match(video.stderr, /ffmpeg.*\.mkv/);

  const fakecam = webcam(folder, "H264", [(await h264Samples({})).headers]);
  const still = await inShell(folder, 'PATH=. exec "$@"', ["snap", "a.jpg"], { fakecam }).done;
  assertExit(still, 3);
  assert.match(still.stderr, /ffmpeg.*--format/);
  assert.deepEqual(filesIn(folder), []);
});

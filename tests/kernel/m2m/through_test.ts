import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { record } from "../../../mod.ts";
import { kernel } from "../../../ffi/kernel.ts";
import { IOCTL, v4l2_buffer } from "../../../v4l2/abi.ts";
import { isOutput } from "../../../v4l2/capabilities.ts";
import { Struct } from "../../../v4l2/struct.ts";
import { readLog, run, testInFolder } from "../../support/cli.ts";
import { cli, resources, SINGLE, v4l2ctl } from "../../support/kernel.ts";
import { formatFlag, isSame, pattern, stillCamera } from "../../support/outputs.ts";

const CONVERTER = "/dev/video4";
const ENCODER = "/dev/video5";
const DECODER = "/dev/video6";
const FWHT_MAGIC = Buffer.of(0x4f, 0x4f, 0x4f, 0x4f, 0xff, 0xff, 0xff, 0xff);

/** The size in the header of each FWHT frame. */
function fwhtSizes(path) {
  const bytes = Buffer.from(Deno.readFileSync(path));
  const sizes = [];
  for (let at = 0; at < bytes.length; at += 44 + bytes.readUInt32BE(at + 40)) {
    assert.ok(isSame(bytes.subarray(at, at + 8), FWHT_MAGIC));
    sizes.push(`${bytes.readUInt32BE(at + 12)}x${bytes.readUInt32BE(at + 16)}`);
  }
  return sizes;
}

testInFolder("a converter gives each frame back, by every method", async (folder, test) => {
  await using _ = await stillCamera(SINGLE);
  const frameBytes = 320 * 180 * 3;
  const numbered = { frame: (frame) => void frame.data.set(pattern(frameBytes, frame.index)) };
  const mode = { format: "RGB3", size: "320x180", fps: 30, frames: 7, plugins: [numbered] };
  const swapped = Buffer.concat(Array.from({ length: 7 }, (_, at) => pattern(frameBytes, at)));
  for (let at = 0; at < swapped.length; at += 3) {
    const red = swapped[at];
    swapped[at] = swapped[at + 2];
    swapped[at + 2] = red;
  }
  for (const throughIo of ["mmap", "userptr", "dmabuf"]) {
    await test.step(throughIo, async () => {
      const file = `${folder}/${throughIo}.raw`;
      await record(SINGLE, file, {
        ...mode,
        through: CONVERTER,
        throughFormat: "bgr24",
        throughIo,
      });
      assert.ok(isSame(Deno.readFileSync(file), swapped));
    });
  }
});

testInFolder(
  "converted frames keep their times, and a change of size loses none",
  async (folder) => {
    await using _ = await stillCamera(SINGLE);
    const before = resources();
    const growing = {
      frame({ index }) {
        const side = index < 3 ? 32 : 64;
        return { format: "GREY", width: side, height: side, data: pattern(side * side, index) };
      },
    };
    // The camera is in YUYV, which the converter does not take.
    const options = { through: 4, frames: 5, log: `${folder}/log.jsonl`, plugins: [growing] };
    await record(SINGLE, `${folder}/{time}.ppm`, options);
    const { frames, events } = readLog(`${folder}/log.jsonl`);
    const files = events.filter(({ event }) => event === "file").map(({ path }) => path);
    const sides = files.map((path) => /^P6\s(\d+)/.exec(Deno.readTextFileSync(path))[1]);
    assert.deepEqual(sides, ["32", "32", "32", "64", "64"]);
    const millisecondOf = (text) => /(\d\d)\D(\d{3})\d*Z?(\.ppm)?$/.exec(text).slice(1, 3).join();
    assert.deepEqual(files.map(millisecondOf), frames.map(({ utc }) => millisecondOf(utc)));
    assert.deepEqual(resources(), before);
  },
);

testInFolder(
  "an encoder is drained to LAST, and its decoder gives the pictures",
  async (folder) => {
    await using _ = await stillCamera(SINGLE);
    const pixels = 640 * 360;
    const shade = (index) => 40 + 30 * index;
    Deno.writeTextFileSync(
      `${folder}/shade.js`,
      `export default { frame: (frame) => void frame.data.fill((${shade})(frame.index)) };`,
    );
    const { json, stderr } = await cli(
      `record ${folder}/take.raw -d 0 --format YU12 --size 640x360 --fps 30 --frames 6 ` +
        `--through ${ENCODER} --plugin ${folder}/shade.js --json -v`,
    );
    assert.equal(json.frames, 6);
    assert.match(stderr, /video5: VIDIOC_ENCODER_CMD = 0/);
    // The encoder pads 4:2:0 to 368 rows, and has to be told of the 360.
    assert.deepEqual(fwhtSizes(`${folder}/take.raw`), Array(6).fill("640x360"));

    await v4l2ctl(
      DECODER,
      ...["-x", formatFlag("FWHT", "640x360"), "-v", formatFlag("YU12", "640x360")],
      ...["--stream-mmap", "--stream-out-mmap"],
      ...[`--stream-from=${folder}/take.raw`, `--stream-to=${folder}/decoded.raw`],
    );
    const decoded = Deno.readFileSync(`${folder}/decoded.raw`);
    assert.equal(decoded.length, 6 * pixels * 1.5);
    for (let index = 0; index < 6; index++) {
      const frame = decoded.subarray(index * pixels * 1.5, (index + 1) * pixels * 1.5);
      const isNear = (value) => Math.abs(value - shade(index)) <= 8;
      assert.ok([...new Set(frame)].every(isNear), `frame ${index}: ${[...new Set(frame)]}`);
    }
  },
);

testInFolder("a signal drains the encoder too", async (folder) => {
  await using _ = await stillCamera(SINGLE);
  const controller = new AbortController();
  const plugins = [{ logged: ({ index }) => index === 2 && controller.abort() }];
  const options = { through: ENCODER, plugins, signal: controller.signal };
  const { frames, ended } = await record(SINGLE, `${folder}/take.raw`, options);
  assert.deepEqual([frames, ended, fwhtSizes(`${folder}/take.raw`).length], [3, "signal", 3]);
});

testInFolder("--through names what it cannot do, and writes nothing", async (folder) => {
  await using _ = await stillCamera(SINGLE);
  for (
    const [args, message] of [
      ["a.raw --through 1", /video1: it is no memory-to-memory device/],
      [`a.raw --through ${DECODER}`, /no format in common. The first gives YUYV.*takes FWHT/],
      ["a.raw --through 4 --through-format NV12", /it makes RGBP.*not NV12/],
      ["a.mkv --through 5", /it makes FWHT, which this type of file cannot hold. Write .raw/],
      ["a.raw --through 4 --format YUYV", /does not take YUYV.*in common are .*RGB3/],
      ["a.raw --through 4 --size 720p", /nearest size that it takes is 640x480/],
      ["a.raw --through 4 --size 360p --through-io write", /--through-io.*lacks that method/],
    ]
  ) {
    const { code, stderr } = await cli(`record ${folder}/${args} -d 0 --frames 1`);
    assert.match(stderr, message);
    assert.equal(code, 3, stderr);
  }
  assert.deepEqual([...Deno.readDirSync(folder)], []);
  assert.match((await cli(`forward --to ${CONVERTER}`)).stderr, /Use it with record --through/);
});

testInFolder("black and white stay so through a converter from RGB to YUV", async (folder) => {
  const data = new Uint8Array(320 * 180 * 3).fill(255, 320 * 90 * 3);
  const plugins = [{ frame: () => ({ format: "RGB3", width: 320, height: 180, data }) }];
  const options = { format: "RGB3", size: "320x180", frames: 1, plugins };
  await record(SINGLE, `${folder}/%d.ppm`, {
    ...options,
    through: CONVERTER,
    throughFormat: "YUYV",
  });
  const { bytes } = await run(["convert", `${folder}/0.ppm`, "-depth", 8, "gray:-"]);
  assert.ok(bytes[0] <= 2 && bytes.at(-1) >= 253, `${bytes[0]} and ${bytes.at(-1)}`);
});

const ENCODING = `-d ${SINGLE} --format YU12 --size 640x360 --through ${ENCODER}`;

testInFolder(
  "--through-set sets an encoder's controls, or names the one that it lacks",
  async (folder) => {
    const bytesAt = async (qp) => {
      const settings = `--through-set fwht_i_frame_qp_value=${qp} --through-set video_gop_size=1`;
      return (await cli(`record ${folder}/${qp}.raw ${ENCODING} --frames 2 ${settings} --json`))
        .json.bytes;
    };
    const { bytes } = (await cli(`record ${folder}/a.raw ${ENCODING} --frames 2 --json`)).json;
    assert.ok(await bytesAt(20) > 1.3 * bytes);
    const { code, stderr } = await cli(
      `record ${folder}/b.raw ${ENCODING} --through-set video_gop_sise=1`,
    );
    assert.match(stderr, /Did you mean video_gop_size/);
    assert.equal(code, 3);
  },
);

testInFolder("a coded frame that comes in several buffers is one frame", async (folder) => {
  // No test driver splits its frames, so every other result is given the stamp of the one before.
  const { ioctl } = kernel;
  const stamps = [];
  kernel.ioctl = (fd, request, argument) => {
    const result = ioctl(fd, request, argument);
    if (request !== IOCTL.VIDIOC_DQBUF || result < 0) return result;
    const buffer = new Struct(v4l2_buffer, argument);
    const isResult = Deno.readLinkSync(`/proc/self/fd/${fd}`) === ENCODER &&
      !isOutput(buffer.get("type"));
    const { offset } = v4l2_buffer.fields["timestamp.tv_sec"];
    const words = argument.subarray(offset, offset + 16);
    if (isResult && stamps.push(words.slice()) % 2 === 0) words.set(stamps.at(-2));
    return result;
  };
  const { code } = await cli(`record ${folder}/%d.raw ${ENCODING} --frames 6`).finally(() =>
    kernel.ioctl = ioctl
  );
  const sizes = [...Deno.readDirSync(folder)].map(({ name }) =>
    fwhtSizes(`${folder}/${name}`).length
  );
  assert.deepEqual([code, sizes], [0, [2, 2, 2]]);
});

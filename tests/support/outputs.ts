// For tests of output devices inside tools/vivid-vm: vivid's HDMI loop shows what an output gets.

import { Buffer } from "node:buffer";
import { run, until } from "./cli.ts";
import { MULTI, SINGLE, v4l2ctl } from "./kernel.ts";

export const SINGLE_OUT = "/dev/video1";
export const MULTI_OUT = "/dev/video3";

/** The entry of each output in the menu that says what an HDMI input is connected to. */
const MENU_ENTRIES = { [SINGLE_OUT]: 2, [MULTI_OUT]: 3 };
const LINKS = { [SINGLE]: "hdmi_000_0_is_connected_to", [MULTI]: "hdmi_001_0_is_connected_to" };

export const isSame = (a, b) => Buffer.compare(a, b) === 0;

/** Bytes that differ from seed to seed, and from row to row. */
export function pattern(length, seed) {
  const bytes = Uint8Array.from({ length: 251 }, (_, at) => at * 7 + seed * 31);
  return new Uint8Array(Buffer.alloc(length, bytes));
}

export const formatFlag = (format, size = "1280x720") => {
  const [width, height] = size.split("x");
  return `width=${width},height=${height},pixelformat=${format}`;
};

/** One frame from a capture node, taken by v4l2-ctl. */
export async function grab(device, ...settings) {
  const flags = ["--stream-mmap=2", "--stream-count=1", "--stream-to=-"];
  return (await run(["v4l2-ctl", "-d", device, ...settings, ...flags])).bytes;
}

/** Puts a capture node back as it boots, when disposed. Its picture stands still until then. */
export async function stillCamera(device) {
  await v4l2ctl(device, "-c", "osd_text_mode=2");
  return {
    async [Symbol.asyncDispose]() {
      await v4l2ctl(device, "-i", 0, "-c", "osd_text_mode=0", "-v", formatFlag("YUYV", "640x360"));
    },
  };
}

/** Puts an output on its HDMI connector, and back as it boots when disposed. */
export async function hdmiOutput(output) {
  await v4l2ctl(output, "--set-output=1");
  return {
    async [Symbol.asyncDispose]() {
      await v4l2ctl(output, "--set-output=0", "-x", formatFlag("YUYV", "720x576"));
    },
  };
}

/** Connects an output to the HDMI input of `screen` until disposed. */
export async function hdmiLoop(output, screen) {
  const stack = new AsyncDisposableStack();
  stack.use(await hdmiOutput(output));
  stack.use(await stillCamera(screen));
  await v4l2ctl(screen, "-i", 3, "-c", `${LINKS[screen]}=${MENU_ENTRIES[output]}`);
  stack.defer(() => v4l2ctl(screen, "-c", `${LINKS[screen]}=0`));
  return {
    /** Waits until v4l2-ctl captures exactly these bytes. */
    shows: (format, bytes) =>
      until(async () => isSame(await grab(screen, "-v", formatFlag(format)), bytes), 20_000),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

/** A FIFO, for feeding `play` one frame at a time. */
export async function makeFifo(folder) {
  const path = `${folder}/fifo-${crypto.randomUUID()}`;
  await run(["mkfifo", path]);
  return path;
}

export async function writeAll(file, ...parts) {
  for (const part of parts) {
    const bytes = typeof part === "string" ? new TextEncoder().encode(part) : part;
    for (let at = 0; at < bytes.length;) at += await file.write(bytes.subarray(at));
  }
}

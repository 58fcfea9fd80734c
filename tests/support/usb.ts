// For tests with tools/usbcam, inside a guest that has the USB drivers.

import { readdirSync } from "node:fs";
import { ROOT, run, until } from "./cli.ts";

/** The cheapest mode to emulate. */
export const SMALL = { format: "MJPG", size: "320x240", fps: 30 };

const DEVICES = "/sys/bus/usb/devices";
const deviceOn = (port) => readdirSync(DEVICES).find((name) => name.endsWith(`-${port + 1}`));
const nodesOn = (port) =>
  readdirSync(`${DEVICES}/${deviceOn(port)}:1.0/video4linux`)
    .sort((a, b) => a.slice(5) - b.slice(5)).map((name) => `/dev/${name}`);

/** Plugs a webcam in, with the settings that tools/usbcam lists, until it is disposed. */
export async function plugIn(settings = {}) {
  const { port = 0, truth = Deno.makeTempFileSync() } = settings;
  const words = Object.entries({ mic: 0, ...settings, truth }).map((pair) => pair.join("="));
  let pid = Number((await run([`${ROOT}/tools/usbcam`, ...words])).stdout);
  const [path, metadata] = nodesOn(port);
  const unplug = async () => {
    if (pid) Deno.kill(pid);
    pid = 0;
    await until(() => !deviceOn(port));
  };
  return {
    path,
    metadata,
    truth,
    /** When the exposure of each frame that was sent began, by the frame's number. */
    exposures: () =>
      new Map(
        Deno.readTextFileSync(truth).trim().split("\n").map((line) => line.split(" ").map(Number)),
      ),
    unplug,
    [Symbol.asyncDispose]: unplug,
  };
}

/** The number that the webcam draws at the top of a picture; 0 on its dark first frames. */
export function numberIn({ data, width }) {
  const cell = (n) => data[Math.floor((n + 0.5) * width / 16)] > 128 ? 1 : 0;
  return Array.from({ length: 16 }, (_, n) => cell(n)).reduce((number, bit) => 2 * number + bit);
}

/** A plugin that notes each frame's number. */
export const NUMBERING = {
  frame: (frame) => frame.note({ number: numberIn(frame.gray({ shrink: 8 })) }),
};

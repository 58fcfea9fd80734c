// What /dev and sysfs tell about media devices and the nodes of their entities.

import { namesIn, textOf } from "../base/look_up.ts";
import { deviceNumberOf, usbDeviceOf } from "./nodes.ts";

/** The way between paths and device numbers, which are written as `81:3`. */
export interface DeviceFiles {
  mediaPaths(): string[];
  numberOf(path: string): string | undefined;
  pathOf(number: string): string | undefined;
}

function pathsLike(pattern: RegExp): string[] {
  return namesIn("/dev").filter((name) => pattern.test(name)).map((name) => `/dev/${name}`);
}

export const DEVICE_FILES: DeviceFiles = {
  mediaPaths: () => pathsLike(/^media\d+$/),
  numberOf: deviceNumberOf,
  pathOf(number) {
    const name = /^DEVNAME=(.+)$/m.exec(textOf(`/sys/dev/char/${number}/uevent`) ?? "")?.[1];
    if (name && deviceNumberOf(`/dev/${name}`) === number) return `/dev/${name}`;
    // A container may have the node under another name.
    return pathsLike(/^(video|v4l-subdev)\d+$/).find((path) => deviceNumberOf(path) === number);
  },
};

/** A first look that opens nothing. A USB device's driver runs its entities itself. */
export function mayHavePipeline(path: string): boolean {
  return namesIn("/sys/class/video4linux").some((name) => name.startsWith("v4l-subdev")) &&
    usbDeviceOf(path) === undefined;
}

// Drivers that depart from the protocol in ways that no capability tells of.

import type { Capabilities } from "./capabilities.ts";

type Driven = Pick<Capabilities, "driver">;

/**
 * v4l2loopback has one ring of buffers for the writer and all readers, and ignores who has which.
 * `REQBUFS` from any handle resets the ring for all. It pads each buffer's size to whole pages.
 * An output's size cannot change while another program has the device open.
 */
export const isLoopback = ({ driver }: Driven): boolean => /loopback/i.test(driver);

/** libcamerify stands in for the node, and runs the pipeline before it itself. */
export const isLibcamera = ({ driver }: Driven): boolean => /libcamera/i.test(driver);

/** libcamerify gives its buffers back in a fixed order, whichever of them are queued. */
export const isCircular: (device: Driven) => boolean = isLibcamera;

/** uvcvideo stamps a frame when its first packet arrives, and passes the camera's own stamps on. */
export const isUvc = ({ driver }: Driven): boolean => driver === "uvcvideo";

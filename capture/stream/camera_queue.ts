import { isUvc } from "../../v4l2/drivers.ts";
import type { Format } from "../../v4l2/format.ts";
import type { Device } from "../device/device.ts";
import { openQueue } from "../queue/open_queue.ts";
import type { Queue } from "../queue/queue.ts";
import { firstBuffers } from "./buffer_budget.ts";
import { ExposureQueue, timingRefusal } from "./exposure_queue.ts";
import { claimMetadataNode } from "./metadata_node.ts";
import type { StreamSettings } from "./settings.ts";

/** Whether capturing from the device means a claim on it, which lasts as long as its handle. */
export const isClaimed = ({ capabilities }: Device): boolean =>
  isUvc(capabilities) && capabilities.role === "metadata";

/** The queue for a stream: with the camera's own times, where it has them and they are wanted. */
export async function queueFor(
  device: Device,
  format: Format,
  fps: number | null,
  { timing, reserveUs, emit }: StreamSettings,
): Promise<Queue> {
  const { handle, capabilities, buffers: given, path } = device;
  const buffers = given.buffers ?? firstBuffers(format, fps, reserveUs, given.maxBuffers);
  const open = (): Queue => openQueue(handle, capabilities, format, { ...given, buffers });
  const hasClock = isUvc(capabilities) && capabilities.role === "camera";
  if (timing === "camera" && !hasClock) {
    throw timingRefusal(path, "only USB webcams tell their own time");
  }
  if (isClaimed(device)) return await claimMetadataNode(handle, open);
  if (timing === "driver" || !hasClock) return open();
  const onFallback = (cause: string): void =>
    emit("timing-fallback", {
      message: `The driver's stamps stand in for the camera's clock: ${cause}`,
    });
  return new ExposureQueue(open(), device, { timing, intervalUs: fps ? 1e6 / fps : 0, onFallback });
}

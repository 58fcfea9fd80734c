// A UVC camera's metadata node has one reader. A capture that only times its frames by it gives way
// to one that records it, which asks by holding a shared `flock` on the node.

import { messageOf, V4capError } from "../../base/errors.ts";
import { after, sleep } from "../../base/timer.ts";
import { ERRNO } from "../../ffi/abi.ts";
import { flock } from "../../ffi/kernel.ts";
import { SystemError } from "../../ffi/system.ts";
import { BUF_FLAG, BUF_TYPE } from "../../v4l2/abi.ts";
import { explain } from "../../v4l2/explain.ts";
import { getFormat } from "../../v4l2/format.ts";
import { failedWith, type Handle } from "../../v4l2/handle.ts";
import { nextNodeOf } from "../../v4l2/nodes.ts";
import { parseUvcMetadata, type UvcBlock } from "../../v4l2/uvc_metadata.ts";
import { Node } from "../device/node.ts";
import type { Buffer } from "../queue/buffer.ts";
import { openQueue } from "../queue/open_queue.ts";
import type { Queue } from "../queue/queue.ts";

/** As many as the video node can have, so that these never run out first. */
const BUFFERS = 32;
/** How often a capture looks whether the node is wanted, or free again. */
const LOOK_MS = 200;
const CLAIM_TRIES = 60;
const CLAIM_RETRY_MS = 50;

/** Asks any capture that is reading this node to let go, and tries `take` until it has. */
export async function claimMetadataNode<T>({ fd }: Handle, take: () => T): Promise<T> {
  for (let tries = 1;; tries++) {
    flock(fd, "SH");
    try {
      return take();
    } catch (error) {
      if (tries === CLAIM_TRIES || !failedWith(error, ERRNO.EBUSY)) throw error;
    }
    await sleep(CLAIM_RETRY_MS);
  }
}

/** Reads the metadata of a camera's frames, whenever no other program does. */
export class MetadataNode {
  /** Why it gives nothing at the moment, if it does not. */
  obstacle: string | undefined;
  readonly #camera: Node;
  #node: Node | undefined;
  #queue: Queue | undefined;
  #cancelLook: (() => void) | undefined;

  constructor(camera: Node) {
    this.#camera = camera;
    this.#take();
  }

  /** From now on it gives way to a recording of the node, and takes the node again once it is free. */
  share(): void {
    const fd = this.#node?.handle.fd;
    if (fd === undefined) return;
    const isWanted = !(flock(fd, "EX") && flock(fd, "UN"));
    if (isWanted) this.#letGo(`${this.#node!.path} is being recorded`);
    else if (!this.#queue) this.#take();
    this.#cancelLook = after(LOOK_MS, () => this.share());
  }

  /** Calls `use` for each frame whose metadata has come since the last time. */
  read(use: (sequence: number, blocks: readonly UvcBlock[]) => void): void {
    try {
      for (let buffer: Buffer | undefined; (buffer = this.#queue?.dequeue());) {
        const { bytesUsed } = buffer.planes[0]!;
        const blocks = buffer.access(([bytes]) => parseUvcMetadata(bytes!.subarray(0, bytesUsed)));
        // The driver gives buffers back unfilled after a USB error.
        if (bytesUsed > 0 || !(buffer.flags & BUF_FLAG.ERROR)) use(buffer.sequence!, blocks);
        this.#queue!.enqueue(buffer);
      }
    } catch (error) {
      this.#fail(error);
    }
  }

  close(): void {
    this.#cancelLook?.();
    this.#queue?.close();
    this.#node?.close();
    this.#queue = this.#node = undefined;
  }

  #take(): void {
    try {
      const { handle, capabilities } = this.#node ??= this.#open();
      const format = getFormat(handle, BUF_TYPE.META_CAPTURE);
      const queue = this.#queue = openQueue(handle, capabilities, format, {
        io: "mmap",
        buffers: BUFFERS,
      });
      for (const buffer of queue.buffers) queue.enqueue(buffer);
      queue.start();
      this.obstacle = undefined;
    } catch (error) {
      this.#fail(error);
    }
  }

  #open(): Node {
    const path = nextNodeOf(this.#camera.path);
    const node = path === undefined ? undefined : new Node({ ...this.#camera.address, path });
    // Another format has the same blocks, with a vendor's bytes between them.
    const isUsable = node?.capabilities.role === "metadata" &&
      getFormat(node.handle, BUF_TYPE.META_CAPTURE).format === "UVCH";
    if (isUsable) return node;
    node?.close();
    throw new V4capError("unsupported", "it has no metadata node that gives UVCH");
  }

  #fail(error: unknown): void {
    if (!(error instanceof SystemError || error instanceof V4capError)) throw error;
    const path = this.#node?.path ?? "its metadata node";
    // Naming the program would mean a search of all processes at every look.
    const isBusy = failedWith(error, ERRNO.EBUSY);
    this.#letGo(isBusy ? `another program is reading ${path}` : messageOf(explain(error, path)));
  }

  #letGo(obstacle: string): void {
    this.#queue?.close();
    this.#queue = undefined;
    this.obstacle = obstacle;
  }
}

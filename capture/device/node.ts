import { cameraName } from "../../base/camera_name.ts";
import { kernel } from "../../ffi/kernel.ts";
import type { System } from "../../ffi/system.ts";
import { type Capabilities, queryCapabilities } from "../../v4l2/capabilities.ts";
import { type ControlDescription, listControls } from "../../v4l2/controls.ts";
import { explain } from "../../v4l2/explain.ts";
import { Handle, type Trace } from "../../v4l2/handle.ts";
import { survey } from "./discovery.ts";
import { resolveSelector, VIRTUAL } from "./selection.ts";

/** Where a node is, and the system calls that reach it. */
export interface Address {
  readonly system: System;
  readonly path: string;
  readonly trace: Trace | undefined;
}

/** Where the node that a value of `-d` names is. Each `virtual` is a camera of its own. */
export async function locate(
  selector: string | number | undefined,
  verbose: boolean | undefined,
): Promise<Address> {
  const trace = verbose ? console.error : undefined;
  const path = resolveSelector(selector, () => survey(trace));
  if (path !== VIRTUAL) return { system: kernel, path, trace };
  const { VirtualSystem } = await import("../../virtual/system.ts");
  return { system: new VirtualSystem(), path, trace };
}

function openAt({ system, path, trace }: Address): [Handle, Capabilities] {
  let handle: Handle | undefined;
  try {
    handle = Handle.open(system, path, trace);
    return [handle, queryCapabilities(handle)];
  } catch (error) {
    handle?.close();
    throw explain(error, path);
  }
}

/** An open device node of any kind. */
export class Node implements Disposable {
  handle: Handle;
  capabilities: Capabilities;

  constructor(public address: Address) {
    [this.handle, this.capabilities] = openAt(address);
  }

  get path(): string {
    return this.address.path;
  }

  get name(): string {
    return cameraName(this.capabilities.card);
  }

  /** All but those of extension units, which cannot be listed. */
  listControls(): ControlDescription[] {
    return listControls(this.handle);
  }

  /** A fresh handle on the same node. */
  reopen(): void {
    this.close();
    [this.handle, this.capabilities] = openAt(this.address);
  }

  close(): void {
    this.handle.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

/** Runs `use` on a node that is open only meanwhile. Its failures come explained. */
export async function withNode<T>(
  address: Address,
  use: (node: Node) => T | Promise<T>,
): Promise<T> {
  using node = new Node(address);
  try {
    return await use(node);
  } catch (error) {
    throw explain(error, address.path);
  }
}

import { kernel } from "../../ffi/kernel.ts";
import type { System } from "../../ffi/system.ts";
import { type Capabilities, queryCapabilities } from "../../v4l2/capabilities.ts";
import { explain } from "../../v4l2/explain.ts";
import { Handle, type Trace } from "../../v4l2/handle.ts";
import { supervisor } from "../supervision.ts";
import { survey } from "./discovery.ts";
import { resolveSelector, VIRTUAL } from "./selection.ts";

/** An open device node of any kind. */
export interface Node {
  readonly handle: Handle;
  readonly capabilities: Capabilities;
}

/** Where a node is, and the system calls that reach it. */
export interface Address {
  readonly system: System;
  readonly path: string;
  readonly trace: Trace | undefined;
}

/** Where the node that a value of `-d` names is. Each `virtual` is a camera of its own. */
export async function locate(
  selector: string | number | undefined,
  verbose = supervisor?.verbose,
): Promise<Address> {
  const trace = verbose ? console.error : undefined;
  const path = resolveSelector(selector, () => survey(trace));
  if (path !== VIRTUAL) return { system: kernel, path, trace };
  const { VirtualSystem } = await import("../../virtual/system.ts");
  return { system: new VirtualSystem(), path, trace };
}

export function openNode({ system, path, trace }: Address): Node {
  let handle: Handle | undefined;
  try {
    handle = Handle.open(system, path, trace);
    return { handle, capabilities: queryCapabilities(handle) };
  } catch (error) {
    handle?.close();
    throw explain(error, path);
  }
}

/** Runs `use` on a node that is open only meanwhile. Its failures come explained. */
export async function withNode<T>(
  address: Address,
  use: (node: Node) => T | Promise<T>,
): Promise<T> {
  const node = openNode(address);
  try {
    return await use(node);
  } catch (error) {
    throw explain(error, address.path);
  } finally {
    node.handle.close();
  }
}

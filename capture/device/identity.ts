import type { DeviceNode, PhysicalDevice } from "./discovery.ts";

/** What a node is known by when its number changes. */
export interface Identity {
  readonly device: PhysicalDevice;
  readonly node: DeviceNode;
  /** The ports of the other devices that were there, none of which can be this one. */
  readonly otherPorts: readonly string[];
}

export function identify(path: string, devices: readonly PhysicalDevice[]): Identity | undefined {
  const device = devices.find(({ nodes }) => nodes.some((node) => node.path === path));
  if (!device) return undefined;
  const otherPorts = devices.filter((other) => other !== device).map(({ port }) => port);
  return { device, node: device.nodes.find((node) => node.path === path)!, otherPorts };
}

/** Where the same node is now: on its old port, or else on one that was empty. */
export function findAgain(
  { device, node, otherPorts }: Identity,
  devices: readonly PhysicalDevice[],
): string | undefined {
  const alike = devices.filter(({ name, serial }) =>
    name === device.name && serial === device.serial
  );
  const hasOwnSerial = node.selector.startsWith("serial:");
  const same = alike.find(({ port }) => port === device.port) ??
    alike.find(({ port }) => hasOwnSerial || !otherPorts.includes(port));
  const ofRole = ({ nodes }: PhysicalDevice): DeviceNode[] =>
    nodes.filter(({ role }) => role === node.role);
  return same && ofRole(same)[ofRole(device).indexOf(node)]?.path;
}

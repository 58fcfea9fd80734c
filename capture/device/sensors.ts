// The door to pipeline/, which is loaded only on a machine that has sub-devices.

import { kernel } from "../../ffi/kernel.ts";
import { SystemError } from "../../ffi/system.ts";
import { isLibcamera } from "../../v4l2/drivers.ts";
import { Handle, type Trace } from "../../v4l2/handle.ts";
import { DEVICE_FILES, mayHavePipeline } from "../../v4l2/media_nodes.ts";
import { type DeviceNode, type PhysicalDevice, type Survey, survey } from "./discovery.ts";
import type { Pipeline } from "./pipeline/pipeline.ts";

/** Opens the pipeline before a video node, if it has one. */
export type PipelineOpener = (node: Handle) => Pipeline | undefined;

export async function pipelineOpenerFor(path: string): Promise<PipelineOpener | undefined> {
  if (!mayHavePipeline(path)) return undefined;
  const { Pipeline } = await import("./pipeline/pipeline.ts");
  return (node) => Pipeline.of(node, DEVICE_FILES);
}

async function withSensors(node: DeviceNode, trace: Trace | undefined): Promise<DeviceNode> {
  const isCandidate = node.role === "camera" || node.role === "isp";
  const opener = isCandidate ? await pipelineOpenerFor(node.path) : undefined;
  if (!opener) return node;
  let handle: Handle | undefined;
  let pipeline: Pipeline | undefined;
  try {
    pipeline = opener(handle = Handle.open(kernel, node.path, trace));
    return pipeline ? { ...node, role: "camera", sensors: pipeline.sensorNames } : node;
  } catch (error) {
    if (error instanceof SystemError) return node;
    throw error;
  } finally {
    pipeline?.close();
    handle?.close();
  }
}

async function namedAfterSensors(device: PhysicalDevice, trace?: Trace): Promise<PhysicalDevice> {
  if (isLibcamera(device)) return device;
  const nodes = await Promise.all(device.nodes.map((node) => withSensors(node, trace)));
  const names = new Set(nodes.flatMap(({ sensors }) => sensors?.[0] ?? []));
  return { ...device, nodes, name: [...names].join(", ") || device.name };
}

/** Like `survey`, but a camera behind a media controller goes by its sensor. */
export async function surveyWithSensors(trace?: Trace): Promise<Survey> {
  const { devices, failures } = survey(trace);
  return {
    devices: await Promise.all(devices.map((device) => namedAfterSensors(device, trace))),
    failures,
  };
}

// A plugin that reads every frame, and now and then notes what its process holds.

import type { Plugin } from "../../capture/contract.ts";

export interface Resources {
  readonly descriptors: number;
  /** Mappings of a device's buffers. */
  readonly buffers: number;
  readonly mappings: number;
  readonly mebibytes: number;
}

function resources(): Resources {
  const mappings = Deno.readTextFileSync("/proc/self/maps").trimEnd().split("\n");
  return {
    descriptors: [...Deno.readDirSync("/proc/self/fd")].length,
    buffers: mappings.filter((line) => line.includes("memfd:")).length,
    mappings: mappings.length,
    mebibytes: Deno.memoryUsage().rss / 2 ** 20,
  };
}

/** `at` is a sequence number, so there is one sample for each connection. */
export default ({ at }: Record<string, string>): Plugin => ({
  frame(frame) {
    frame.note({ first: frame.data[0] });
    if (frame.sequence === Number(at)) frame.note({ resources: resources() });
  },
});

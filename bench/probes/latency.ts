// A plugin that notes how long ago its frame became ready, which is fakecam's timestamp.

import type { Plugin } from "../../capture/contract.ts";
import { monotonicUs } from "../../ffi/clock.ts";

export default {
  frame: (frame) => frame.note({ latency: monotonicUs() - frame.timestampUs! }),
} satisfies Plugin;

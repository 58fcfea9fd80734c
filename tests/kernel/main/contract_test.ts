import { kernel } from "../../../ffi/kernel.ts";
import { cameraContract } from "../../support/contract.ts";
import { MULTI } from "../../support/kernel.ts";

cameraContract({
  device: MULTI,
  system: () => kernel,
  small: { input: 0, format: "YUYV", size: "320x180", fps: 60 },
});

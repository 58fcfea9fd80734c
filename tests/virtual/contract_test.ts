import { VirtualSystem } from "../../virtual/system.ts";
import { cameraContract } from "../support/contract.ts";

cameraContract({
  device: "virtual",
  system: () => new VirtualSystem(),
  small: { format: "YUYV", size: "160x120", fps: 120 },
});

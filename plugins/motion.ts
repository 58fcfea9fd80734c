import { invalidValue, parseDuration, parseInteger } from "../base/values.ts";
import type { Frame, HeldFrame, Plugin, PluginContext } from "../capture/contract.ts";
import { cellsOf, changedPercent } from "./motion_measure.ts";

export const brief = "Passes frames on only while something moves";

export const options = {
  pre: { brief: "How much to keep from before the motion", default: "1s" },
  post: { brief: "How long to go on after it", default: "2s" },
  area: { brief: "The percentage of the picture that has to change", default: "0.3" },
  threshold: { brief: "The least change in brightness that counts, of 255", default: "12" },
  memory: { brief: "The most MiB that the pre-roll may take", default: "256" },
};

/** Frames are compared with one up to this old, so that slow movement adds up. */
const REFERENCE_US = 1_000_000;

export default ({
  pre = options.pre.default,
  post = options.post.default,
  area = options.area.default,
  threshold = options.threshold.default,
  memory = options.memory.default,
}): Plugin => {
  const preUs = parseDuration("motion pre", pre, 0);
  const postUs = parseDuration("motion post", post, 0);
  const leastChange = parseInteger("motion threshold", threshold, 1, 254);
  const mostBytes = parseInteger("motion memory", memory, 1) * 2 ** 20;
  const leastArea = Number(area.replace(/%$/, ""));
  if (!(leastArea > 0 && leastArea <= 100)) {
    throw invalidValue("motion area", area, "a percentage above 0, such as 0.5");
  }

  let context: PluginContext;
  let reference: { cells: Float32Array; timeUs: number } | undefined;
  /** When something last moved; `undefined` once the post-roll is over. */
  let movedUs: number | undefined;
  const preRoll: HeldFrame[] = [];
  let preRollBytes = 0;

  function measure(frame: Frame): number {
    const cells = cellsOf(frame);
    if (reference?.cells.length !== cells.length) reference = { cells, timeUs: frame.timeUs };
    const changed = changedPercent(reference.cells, cells, leastChange);
    if (changed >= leastArea || frame.timeUs - reference.timeUs >= REFERENCE_US) {
      reference = { cells, timeUs: frame.timeUs };
    }
    return changed;
  }

  function trimPreRoll(nowUs: number): void {
    while (preRoll[0] && (nowUs - preRoll[0].timeUs > preUs || preRollBytes > mostBytes)) {
      if (preRollBytes > mostBytes) {
        context.warn(`The pre-roll of motion is cut short at ${memory} MiB. Raise memory=`);
      }
      const oldest = preRoll.shift()!;
      preRollBytes -= sizeOf(oldest);
      oldest.release();
    }
  }

  function endMotion(): void {
    if (movedUs !== undefined) context.emit("motion-end");
    movedUs = undefined;
  }

  return {
    start(_stream, given) {
      context = given;
    },
    frame(frame) {
      const changed = measure(frame);
      frame.note({ motion: Math.round(changed * 100) / 100 });
      trimPreRoll(frame.timeUs);
      if (changed >= leastArea) {
        if (movedUs === undefined) context.emit("motion-start", { index: frame.index });
        movedUs = frame.timeUs;
        preRollBytes = 0;
        return [...preRoll.splice(0), frame];
      }
      if (movedUs !== undefined && frame.timeUs - movedUs <= postUs) return;
      endMotion();
      if (preUs > 0) {
        preRoll.push(frame.copy());
        preRollBytes += sizeOf(frame);
      }
      return "skip";
    },
    flush: endMotion,
  };
};

function sizeOf(frame: Frame): number {
  return frame.planes.reduce((sum, plane) => sum + plane.data.length, 0);
}

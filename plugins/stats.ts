import { parseChoice } from "../base/values.ts";
import type { Plugin } from "../capture/contract.ts";
import type { Image } from "../media/picture.ts";

export const brief = "Notes each frame's brightness, clipping and sharpness in the log";

export const options = {
  shrink: { brief: "Measure at 1/1, 1/2, 1/4 or 1/8 of the size, which costs less", default: "1" },
};

/** Compression and noise keep a clipped pixel from being exactly 0 or 255. */
const BLACK = 2;
const WHITE = 253;

export default ({ shrink = options.shrink.default }): Plugin => {
  const scale = Number(parseChoice("stats shrink", shrink, ["1", "2", "4", "8"])) as 1 | 2 | 4 | 8;
  return {
    frame(frame) {
      const image = frame.gray({ shrink: scale });
      frame.note({ ...exposure(image), sharpness: round(sharpness(image)) });
    },
  };
};

/** The mean level, and the percentage of pixels at each end of the range. */
function exposure({ data }: Image): Record<string, number> {
  let sum = 0, black = 0, white = 0;
  for (let at = 0; at < data.length; at++) {
    const level = data[at]!;
    sum += level;
    if (level <= BLACK) black++;
    else if (level >= WHITE) white++;
  }
  return {
    brightness: round(sum / data.length),
    clipped_black: round(100 * black / data.length),
    clipped_white: round(100 * white / data.length),
  };
}

/** The mean square of the Laplacian, which falls as a picture blurs. */
function sharpness({ data, width, height }: Image): number {
  if (width < 3 || height < 3) return 0;
  let sum = 0;
  for (let y = 1; y < height - 1; y++) {
    for (let at = y * width + 1, end = at + width - 2; at < end; at++) {
      const around = data[at - 1]! + data[at + 1]! + data[at - width]! + data[at + width]!;
      const edge = 4 * data[at]! - around;
      sum += edge * edge;
    }
  }
  return sum / ((width - 2) * (height - 2));
}

function round(value: number): number {
  return Math.round(value * 100) / 100;
}

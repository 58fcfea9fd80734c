// From --crop, --scale, --rotate and --flip to a transform.

import { isSensibleSize, LIMITS } from "../base/limits.ts";
import { invalidValue, parseChoice } from "../base/values.ts";
import type { Orientation } from "../media/picture.ts";
import type { Transform } from "../output/transform.ts";

/** The options as they were given. */
export interface TransformOptions {
  readonly crop?: string;
  readonly scale?: string;
  readonly rotate?: number | string;
  readonly flip?: string;
}

const TURNS = new Map<string, Orientation["rotate"]>([
  ["0", undefined],
  ["90", 90],
  ["180", 180],
  ["270", 270],
  ["-90", 270],
  ["-180", 180],
  ["-270", 90],
]);

const SIDES = `sides from 1 to ${LIMITS.side}, and up to ${LIMITS.pixels} pixels`;

/** `undefined` when pictures stay as they are. */
export function parseTransform(
  { crop, scale, rotate = 0, flip }: TransformOptions,
): Transform | undefined {
  if (!TURNS.has(String(rotate))) {
    throw invalidValue("--rotate", rotate, "90, 180, 270, -90 or 0");
  }
  const turn = TURNS.get(String(rotate));
  const mirror = flip === undefined ? undefined : parseChoice("--flip", flip, ["h", "v"]);
  if (crop === undefined && scale === undefined && !turn && !mirror) return undefined;
  return {
    ...crop !== undefined && { crop: parseCrop(crop) },
    ...scale !== undefined && { scale: parseScale(scale) },
    orientation: { rotate: turn, flip: mirror },
  };
}

function parseCrop(value: string): Transform["crop"] {
  const match = /^(\d+)[x×](\d+)(?:\+(\d+)\+(\d+))?$/i.exec(String(value).trim());
  if (!match) throw invalidValue("--crop", value, "WxH or WxH+X+Y, such as 640x480+100+0");
  const [width, height] = [Number(match[1]), Number(match[2])];
  if (!isSensibleSize(width, height)) throw invalidValue("--crop", value, SIDES);
  if (match[3] === undefined) return { width, height };
  return { width, height, offset: { x: Number(match[3]), y: Number(match[4]) } };
}

function parseScale(value: string): Transform["scale"] {
  const text = String(value).trim().replace(/^(\d+)p$/i, "x$1");
  const [, across, down] = /^(\d*)[x×](\d*)$/i.exec(text) ?? [];
  if (!across && !down) {
    throw invalidValue("--scale", value, "WxH, Wx, xH or a height such as 720p");
  }
  const [width, height] = [across, down].map((side) => side ? Number(side) : undefined);
  if (!isSensibleSize(width ?? 1, height ?? 1)) throw invalidValue("--scale", value, SIDES);
  return { width, height };
}

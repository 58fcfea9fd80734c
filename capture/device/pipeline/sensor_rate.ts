// A sensor's rate. One with a processor of its own takes an interval; a raw one, its blanking.

import { CID, CTRL_FLAG } from "../../../v4l2/abi.ts";
import { readIfPossible, writeControl } from "../../../v4l2/control_values.ts";
import { type ControlDescription, listControls } from "../../../v4l2/controls.ts";
import { getTimings, timingsRate } from "../../../v4l2/inputs.ts";
import { fpsOf, type Rate, rateOf } from "../../../v4l2/modes.ts";
import type { SubdevPad } from "../../../v4l2/subdev.ts";
import { sameRate } from "../offers.ts";

interface Readout {
  readonly linesPerSecond: number;
  readonly height: number;
  /** The idle lines after each frame, and their control. */
  readonly blankLines: number;
  readonly blanking: ControlDescription;
}

function readoutOf(pad: SubdevPad): Readout | undefined {
  const controls = listControls(pad.handle);
  const found = [CID.PIXEL_RATE, CID.HBLANK, CID.VBLANK]
    .map((wanted) => controls.find(({ id }) => id === wanted));
  const values = found.map((control) => Number(control && readIfPossible(control)));
  const format = pad.format();
  if (!format || values.some(Number.isNaN)) return undefined;
  const [pixelRate, blankPixels, blankLines] = values as [number, number, number];
  const linesPerSecond = pixelRate / (format.width + blankPixels);
  return { linesPerSecond, height: format.height, blankLines, blanking: found[2]! };
}

function blankLinesFor({ linesPerSecond, height, blanking }: Readout, rate: Rate): number {
  const [least, step] = [Number(blanking.min), Number(blanking.step) || 1];
  const exact = linesPerSecond * rate.seconds / rate.frames - height;
  return least + Math.round((exact - least) / step) * step;
}

export function sensorRate(pad: SubdevPad): number | null {
  const timings = getTimings(pad.handle);
  const stated = timings ? timingsRate(timings) : pad.rate();
  const readout = stated === null ? readoutOf(pad) : undefined;
  return readout ? fpsOf(readout.linesPerSecond, readout.height + readout.blankLines) : stated;
}

/** A frame lasts a whole number of lines, so the nearest number counts as the rate. */
export function hasRate(pad: SubdevPad, rate: Rate): boolean {
  const fps = sensorRate(pad);
  if (fps !== null && sameRate(fps, rate.frames / rate.seconds)) return true;
  const readout = readoutOf(pad);
  return readout !== undefined && readout.blankLines === blankLinesFor(readout, rate);
}

/** Tells whether the sensor has the rate now. If not, it has the one that it had. */
export function setSensorRate(pad: SubdevPad, rate: Rate): boolean {
  const before = pad.rate();
  if (before !== null && pad.setRate(rate)) {
    if (hasRate(pad, rate)) return true;
    pad.setRate(rateOf(before));
    return false;
  }
  const readout = readoutOf(pad);
  if (readout) {
    const { blanking } = readout;
    const lines = BigInt(blankLinesFor(readout, rate));
    const fits = lines >= blanking.min && lines <= blanking.max;
    if (fits && !(blanking.flags & CTRL_FLAG.READ_ONLY)) writeControl([blanking, lines]);
  }
  return hasRate(pad, rate);
}

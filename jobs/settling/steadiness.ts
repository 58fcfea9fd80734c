// Tells a camera that adjusts itself from a scene that moves. An adjustment shifts the mean of the
// whole picture, and many of its zones the same way. Movement seldom does both.

import type { MeterReading, Quantity } from "./metering.ts";

/** The change from a value that still counts as none. */
const TOLERANCES: Readonly<Record<Quantity, (value: number) => number>> = {
  brightness: (level) => Math.max(1.5, level / 50),
  blue: () => 0.7,
  red: () => 0.7,
  fineDetail: (detail) => Math.max(0.05, detail / 25),
  coarseDetail: (detail) => Math.max(0.1, detail / 25),
};
const QUANTITIES = Object.keys(TOLERANCES) as Quantity[];

/** By what share of the zones those that change one way outnumber the others in an adjustment. */
const ADJUSTED_SHARE = 0.3;
const CLIPPED = { black: 8, white: 247 };

/** Whether exposure, white balance and focus in the last reading are as in all the others. */
export function areSteady(readings: readonly MeterReading[]): boolean {
  const last = readings.at(-1)!;
  return !readings.some((earlier) => QUANTITIES.some((name) => isAdjusted(name, earlier, last)));
}

function isAdjusted(quantity: Quantity, earlier: MeterReading, later: MeterReading): boolean {
  const [before, after] = [earlier.zones[quantity], later.zones[quantity]];
  const tolerance = TOLERANCES[quantity];
  const weights = quantity === "fineDetail" || quantity === "coarseDetail"
    ? detailAboveNoise(before, after)
    : unclipped(earlier.zones.brightness, later.zones.brightness);
  const total = weights.reduce((sum, weight) => sum + weight);
  if (total === 0) return false;
  const mean = (valueIn: (zone: number) => number): number =>
    weights.reduce((sum, weight, zone) => sum + weight * valueIn(zone), 0) / total;
  const change = (zone: number): number => after[zone]! - before[zone]!;

  const shift = mean(change);
  if (Math.abs(shift) <= tolerance(mean((zone) => after[zone]!))) return false;
  const shareGoing = (direction: number): number =>
    mean((zone) => Number(direction * change(zone) > tolerance(after[zone]!)));
  const [along, against] = [shareGoing(Math.sign(shift)), shareGoing(-Math.sign(shift))];
  return along - against >= ADJUSTED_SHARE;
}

/** Focus shows only where there is more detail than the noise of the plainest zone. */
function detailAboveNoise(before: Float64Array, after: Float64Array): Float64Array {
  const detail = after.map((value, zone) => Math.max(value, before[zone]!));
  const noise = 0.9 * Math.min(...detail);
  return detail.map((value) => value - noise);
}

/** Exposure and colour show only where the picture is neither black nor white. */
function unclipped(before: Float64Array, after: Float64Array): Float64Array {
  return after.map((level, zone) => {
    const [darker, brighter] = [Math.min(level, before[zone]!), Math.max(level, before[zone]!)];
    return Number(brighter > CLIPPED.black && darker < CLIPPED.white);
  });
}

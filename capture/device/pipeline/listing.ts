// The modes of a way, as `info` lists them.

import { type FormatInfo, listFormats, type Size } from "../../../v4l2/modes.ts";
import { BEYOND_ANY_SIZE, type Offer, sameSize } from "../offers.ts";
import type { OpenWay } from "./negotiation.ts";
import { findPlans } from "./plans.ts";

const STEPS = [1, 2, 4, 8, 16, 32];

const area = ({ width, height }: Size): number => width * height;
const sizeOf = ({ width, height }: Size): Size => ({ width, height });

function withRates(offers: readonly Offer[]): FormatInfo["sizes"] {
  return [...Map.groupBy(offers, ({ width, height }) => `${width}x${height}`).values()].map((
    same,
  ) => ({
    ...sizeOf(same[0]!),
    fps: [...new Set(same.flatMap(({ rates }) => "min" in rates ? [] : rates))],
  }));
}

/** No ioctl tells what a chain of entities can do, so this tries the extremes, and then the step. */
export function listModes({ media, topology, way, node }: OpenWay): FormatInfo[] {
  const known = new Map<string, readonly Offer[]>();
  const offersAt = (format: string, size?: Size): Offer[] => {
    const key = JSON.stringify(size ?? null);
    if (!known.has(key)) known.set(key, findPlans(media, topology, way, size).plans);
    return known.get(key)!.filter((offer) => offer.format === format);
  };
  return listFormats(node.handle, node.type).flatMap(
    ({ format, description, compressed }): FormatInfo[] => {
      const plain = offersAt(format);
      const all = [
        ...plain,
        ...offersAt(format, { width: 1, height: 1 }),
        ...offersAt(format, BEYOND_ANY_SIZE),
      ]
        .sort((a, b) => area(a) - area(b));
      if (all.length === 0) return [];
      const entry = { format, description, compressed };
      const [min, max] = [sizeOf(all[0]!), sizeOf(all.at(-1)!)];
      const isFlexible = all.some((offer) => !plain.some((other) => sameSize(offer, other)));
      const stepOf = (side: keyof Size): number | undefined =>
        STEPS.find((step) =>
          offersAt(format, { width: min.width + step, height: min.height + step })
            .some((offer) => offer[side] === min[side] + step)
        );
      const [width, height] = isFlexible ? [stepOf("width"), stepOf("height")] : [];
      if (!width || !height) return [{ ...entry, sizes: withRates(all), range: null }];
      const ends = all.filter((offer) => sameSize(offer, min) || sameSize(offer, max));
      return [{ ...entry, sizes: withRates(ends), range: { min, max, step: { width, height } } }];
    },
  );
}

// How pictures lie in the buffers of a format, whatever its driver claims.

import { findFormat } from "../../media/pixels/formats.ts";
import { leastPlaneSizes, tightStrides } from "../../media/pixels/geometry.ts";
import type { Format } from "../../v4l2/format.ts";

/** The strides of a format. Some drivers leave them 0, or smaller than a row. */
export function stridesOf({ format, width, height, planes }: Format): number[] {
  const known = findFormat(format);
  const tight = known && width > 0 ? tightStrides(known, width) : [];
  const stated = planes.map(({ stride }, index) => Math.max(stride, tight[index] ?? 0));
  if (!known || tight.length !== planes.length) return stated;
  const fits = (strides: number[]): boolean =>
    leastPlaneSizes(known, width, height, strides).every((size, i) => size <= planes[i]!.size);
  // Others count the chroma of a planar format into its rows, which then overrun the buffer.
  return !fits(stated) && fits(tight) ? tight : stated;
}

/** The fewest bytes in each plane of a whole picture; `undefined` where frames vary in size. */
export function leastBytes(format: Format): number[] | undefined {
  const { width, height, planes } = format;
  const known = findFormat(format.format);
  if (width === 0 || known?.kind === "jpeg" || known?.kind === "h264") return undefined;
  if (known) return leastPlaneSizes(known, width, height, stridesOf(format));
  const bytes = planes[0]!.stride * height;
  return bytes > 0 && bytes <= planes[0]!.size ? [bytes] : undefined;
}

// The sizes that follow from a format's layout.

import type { PixelFormat, PlaneLayout } from "./layout.ts";

/** Where one plane of a layout lies in a buffer. */
export interface Placement {
  /** Which block of memory it is in, and how far into it. */
  readonly memoryPlane: number;
  readonly start: number;
  readonly stride: number;
  readonly rows: number;
  /** Bytes of a row that hold pixels. */
  readonly rowBytes: number;
}

function rowBytesOf(plane: PlaneLayout, width: number): number {
  return Math.ceil(width / plane.groupPixels) * plane.groupBytes;
}

/** Places each plane of a layout. `strides` is by memory plane; a missing or zero one is tight. */
export function placePlanes(
  format: PixelFormat,
  width: number,
  height: number,
  strides: readonly number[] = [],
): Placement[] {
  const placements: Placement[] = [];
  for (const [index, plane] of format.planes.entries()) {
    const rowBytes = rowBytesOf(plane, width);
    const rows = Math.ceil(height / plane.rowPixels);
    if (index < format.memoryPlanes) {
      const stride = strides[index] || rowBytes;
      placements.push({ memoryPlane: index, start: 0, stride, rows, rowBytes });
      continue;
    }
    // V4L2 states only the luma's stride; the chroma after it is padded in proportion.
    const ratio = plane.groupBytes / plane.groupPixels / format.planes[0]!.groupBytes;
    const stride = Math.max(rowBytes, Math.floor(placements[0]!.stride * ratio));
    const before = placements[index - 1]!;
    const start = before.start + before.stride * before.rows;
    placements.push({ memoryPlane: 0, start, stride, rows, rowBytes });
  }
  return placements;
}

/** The stride of each memory plane when rows have no padding; 0 for a compressed format. */
export function tightStrides(format: PixelFormat, width: number): number[] {
  if (format.planes.length === 0) return [0];
  return format.planes.slice(0, format.memoryPlanes).map((plane) => rowBytesOf(plane, width));
}

/** The bytes of each memory plane, tight unless `strides` is given; 0 for a compressed format. */
export function planeSizes(
  format: PixelFormat,
  width: number,
  height: number,
  strides?: readonly number[],
): number[] {
  const sizes = [0];
  for (const { memoryPlane, start, stride, rows } of placePlanes(format, width, height, strides)) {
    sizes[memoryPlane] = start + stride * rows;
  }
  return sizes;
}

/** The fewest bytes of each memory plane that hold every pixel: the last row needs no padding. */
export function leastPlaneSizes(
  format: PixelFormat,
  width: number,
  height: number,
  strides: readonly number[],
): number[] {
  const sizes = [0];
  for (const place of placePlanes(format, width, height, strides)) {
    sizes[place.memoryPlane] = place.start + place.stride * (place.rows - 1) + place.rowBytes;
  }
  return sizes;
}

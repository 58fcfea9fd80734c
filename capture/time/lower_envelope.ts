// A line under stamps that scheduling can only have made late.

/** That a microphone had digitised so many frames by an instant. */
export interface ClockPoint {
  readonly frames: number;
  readonly timeUs: number;
}

function slopeBetween(a: ClockPoint, b: ClockPoint): number {
  return (b.timeUs - a.timeUs) / (b.frames - a.frames);
}

/**
 * The slope of the line that lies under all points and nearest to them, which is the edge of their
 * hull below their mean. There are two points or more, and their frames rise.
 */
export function supportingSlope(points: readonly ClockPoint[]): number {
  const hull: ClockPoint[] = [];
  let sum = 0;
  for (const point of points) {
    while (hull.length > 1) {
      const [before, last] = [hull[hull.length - 2]!, hull[hull.length - 1]!];
      if (slopeBetween(before, last) < slopeBetween(last, point)) break;
      hull.pop();
    }
    hull.push(point);
    sum += point.frames;
  }
  const right = hull.findIndex(({ frames }) => frames > sum / points.length);
  return slopeBetween(hull[right - 1]!, hull[right]!);
}

/** Where a line of this slope touches the points from below, and their median height over it. */
export function support(
  points: readonly ClockPoint[],
  slope: number,
): { lowest: ClockPoint; jitterUs: number } {
  const heights = new Float64Array(points.map(({ frames, timeUs }) => timeUs - frames * slope));
  const sorted = heights.toSorted();
  const lowest = points[heights.indexOf(sorted[0]!)]!;
  return { lowest, jitterUs: sorted[sorted.length >> 1]! - sorted[0]! };
}

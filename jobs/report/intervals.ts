const BINS = 72;
/** A stall must not squeeze the rest into one bar: longer intervals than this share the last. */
const WIDEST_IN_USUAL_INTERVALS = 6;

export interface Bins {
  /** Where the first bin begins. */
  readonly fromUs: number;
  readonly widthUs: number;
  readonly counts: readonly number[];
  /** Whether the last bin also holds every longer interval. */
  readonly isOpenEnded: boolean;
}

/** How often each frame interval occurred, to 13 bits, which bounds the memory. */
export class IntervalCounts {
  readonly #counts = new Map<number, number>();

  add(intervalUs: number): void {
    const step = intervalUs < 8192 ? 1 : 2 ** (Math.floor(Math.log2(intervalUs)) - 12);
    const key = Math.round(intervalUs / step) * step;
    this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1);
  }

  bins(usualUs: number): Bins | null {
    const intervals = Float64Array.from(this.#counts.keys()).sort();
    if (intervals.length === 0) return null;
    const longest = intervals.at(-1)!;
    const fromUs = Math.floor(Math.min(intervals[0]!, usualUs * 0.98));
    const toUs = Math.max(Math.min(longest, usualUs * WIDEST_IN_USUAL_INTERVALS), usualUs * 1.02);
    const widthUs = Math.ceil((toUs - fromUs + 1) / BINS);
    const counts = new Array<number>(BINS).fill(0);
    for (const [interval, count] of this.#counts) {
      counts[Math.min(Math.floor((interval - fromUs) / widthUs), BINS - 1)]! += count;
    }
    return { fromUs, widthUs, counts, isOpenEnded: longest >= fromUs + widthUs * BINS };
  }
}

/** Points on the page, at most: enough to zoom into, few enough to draw at once. */
const MOST_POINTS = 32_768;
/** Numbers in all series together, which bounds the page's size when there are many notes. */
const MOST_VALUES = 500_000;

/** The lowest and highest value at each point. `high` is left out while each point is one frame. */
export interface Range {
  readonly low: readonly (number | null)[];
  readonly high?: readonly (number | null)[];
}

/** One quantity over time. It keeps extremes, not means, so that one odd frame always shows. */
export class Series {
  readonly low = new Float64Array(MOST_POINTS).fill(Infinity);
  readonly high = new Float64Array(MOST_POINTS).fill(-Infinity);

  add(point: number, value: number): void {
    if (value < this.low[point]!) this.low[point] = value;
    if (value > this.high[point]!) this.high[point] = value;
  }
}

function halve(values: Float64Array, merge: (a: number, b: number) => number, empty: number): void {
  const half = values.length / 2;
  for (let point = 0; point < half; point++) {
    values[point] = merge(values[2 * point]!, values[2 * point + 1]!);
  }
  values.fill(empty, half);
}

function rounded(value: number): number | null {
  if (!Number.isFinite(value)) return null;
  return Number.isInteger(value) ? value : Number(value.toPrecision(6));
}

/** Series on one time axis, in bounded memory: when it is full, neighbouring points are merged. */
export class PlotData {
  framesPerPoint = 1;
  #frames = 0;
  readonly #times = new Float64Array(MOST_POINTS);
  readonly #dropped = new Float64Array(MOST_POINTS);
  readonly #damaged = new Float64Array(MOST_POINTS);
  readonly #series: Series[] = [];

  newSeries(): Series {
    const series = new Series();
    this.#series.push(series);
    return series;
  }

  /** Adds a frame, and returns the point that its values belong to. */
  add(timeUs: number, dropped: number, isDamaged: boolean): number {
    const room = Math.min(MOST_POINTS, MOST_VALUES / (2 * this.#series.length));
    while (this.#frames >= room * this.framesPerPoint) this.#mergePairs();
    const point = Math.floor(this.#frames / this.framesPerPoint);
    if (this.#frames++ % this.framesPerPoint === 0) this.#times[point] = timeUs;
    this.#dropped[point]! += dropped;
    if (isDamaged) this.#damaged[point]!++;
    return point;
  }

  /** The time of each point's first frame, and the frames lost and damaged there. */
  points(): { timesUs: number[]; dropped: number[]; damaged: number[] } {
    return {
      timesUs: this.#used(this.#times),
      dropped: this.#used(this.#dropped),
      damaged: this.#used(this.#damaged),
    };
  }

  range(series: Series): Range {
    const low = this.#used(series.low).map(rounded);
    return this.framesPerPoint === 1
      ? { low }
      : { low, high: this.#used(series.high).map(rounded) };
  }

  #used(values: Float64Array): number[] {
    return [...values.subarray(0, Math.ceil(this.#frames / this.framesPerPoint))];
  }

  #mergePairs(): void {
    this.framesPerPoint *= 2;
    halve(this.#times, (first) => first, 0);
    halve(this.#dropped, (a, b) => a + b, 0);
    halve(this.#damaged, (a, b) => a + b, 0);
    for (const { low, high } of this.#series) {
      halve(low, Math.min, Infinity);
      halve(high, Math.max, -Infinity);
    }
  }
}

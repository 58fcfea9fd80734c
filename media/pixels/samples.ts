// Grids of numbers, and the two loops that move them.

/** Bytes up to 8 bits a sample, words above. */
export type SampleArray = Uint8Array | Uint16Array;

/** One component of a picture: sample (x, y) is `data[y * stride + x * step]`. */
export interface Samples<Data extends SampleArray = SampleArray> {
  readonly data: Data;
  readonly width: number;
  readonly height: number;
  readonly step: number;
  readonly stride: number;
}

/** For each place along one side of a target, the two offsets in a source to average. */
export interface Taps {
  readonly first: Int32Array;
  readonly last: Int32Array;
}

/** Zeroed room for `length` samples of `bits`. */
export function sampleArray(length: number, bits: number): SampleArray {
  return bits > 8 ? new Uint16Array(length) : new Uint8Array(length);
}

/** Component `index` of tight data that has `components` of them a pixel. */
export function samplesIn<Data extends SampleArray>(
  data: Data,
  width: number,
  height: number,
  components = 1,
  index = 0,
): Samples<Data> {
  const stride = width * components;
  return { data: data.subarray(index) as Data, width, height, step: components, stride };
}

/** Copies between grids of one size, through `table` if there is one. */
export function copySamples(from: Samples, to: Samples, table?: Uint16Array): void {
  for (let y = 0; y < to.height; y++) {
    const start = y * from.stride;
    if (!table && from.step === 1 && to.step === 1) {
      to.data.set(from.data.subarray(start, start + to.width), y * to.stride);
    } else copyRow(from, start, to, y * to.stride, table);
  }
}

// A function a row gets the compiler's attention early in the first picture.
function copyRow(from: Samples, read: number, to: Samples, write: number, table?: Uint16Array) {
  const { data: source, step: readStep } = from;
  const { data: target, step: writeStep } = to;
  const end = write + to.width * writeStep;
  if (table) {
    for (; write < end; write += writeStep, read += readStep) target[write] = table[source[read]!]!;
  } else {
    for (; write < end; write += writeStep, read += readStep) target[write] = source[read]!;
  }
}

/** Taps for `count` places, from a function that gives each one's pair of offsets. */
export function tapsFor(
  count: number,
  offsets: (place: number) => readonly [number, number],
): Taps {
  const [first, last] = [new Int32Array(count), new Int32Array(count)];
  for (let place = 0; place < count; place++) [first[place], last[place]] = offsets(place);
  return { first, last: last.every((offset, place) => offset === first[place]) ? first : last };
}

/** Fills `to` with the mean of the four samples that the taps pick: scaling, turning or both. */
export function remapSamples(source: SampleArray, across: Taps, down: Taps, to: Samples): void {
  const { data, width, step } = to;
  const { first: left, last: right } = across;
  for (let y = 0; y < to.height; y++) {
    const [upper, lower] = [down.first[y]!, down.last[y]!];
    let write = y * to.stride;
    if (left === right && upper === lower) {
      for (let x = 0; x < width; x++, write += step) data[write] = source[upper + left[x]!]!;
      continue;
    }
    for (let x = 0; x < width; x++, write += step) {
      const sum = source[upper + left[x]!]! + source[upper + right[x]!]! +
        source[lower + left[x]!]! + source[lower + right[x]!]!;
      data[write] = (sum + 2) >> 2;
    }
  }
}

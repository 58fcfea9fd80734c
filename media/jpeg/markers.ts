// Finding a JPEG's end means looking at each of its bytes. On a noisy 1080p frame that takes
// 330 µs in JavaScript, more than all the rest of recording it, so the search is a few
// WebAssembly vector instructions that look at 16 bytes at a time.

const WINDOW_BYTES = 32 * 1024;
/** Some processors copy several times slower when source and target are a few bytes out of step. */
const ALIGNMENT = 64;

/** The body of `skip(at)`, which gives the first 16 bytes from `at` on in which a marker starts. */
// deno-fmt-ignore
const SKIP = [
  0x00,                                  // no locals
  0x03, 0x40,                            // loop
  0x20, 0x00, 0xfd, 0x00, 0x00, 0x00,    //   v128.load at
  0x41, 0x7f, 0xfd, 0x0f, 0xfd, 0x23,    //   i8x16.eq (i8x16.splat 0xff)
  0x20, 0x00, 0xfd, 0x00, 0x00, 0x01,    //   v128.load at + 1
  0xfd, 0x4e, 0xfd, 0x53,                //   v128.and, v128.any_true
  0x04, 0x40, 0x20, 0x00, 0x0f, 0x0b,    //   if so, return at
  0x20, 0x00, 0x41, 0x10, 0x6a,          //   at + 16
  0x21, 0x00, 0x0c, 0x00,                //   becomes at; again
  0x0b, 0x00, 0x0b,                      // end, unreachable, end
];

// deno-fmt-ignore
const MODULE = Uint8Array.of(
  0x00, 0x61, 0x73, 0x6d, 0x01, 0x00, 0x00, 0x00,       // WebAssembly, version 1
  0x01, 6, 1, 0x60, 1, 0x7f, 1, 0x7f,                   // types: i32 to i32
  0x03, 2, 1, 0,                                        // functions: one, of that type
  0x05, 3, 1, 0, 1,                                     // memory: 64 KiB
  0x07, 9, 2, 1, 0x66, 0, 0, 1, 0x6d, 2, 0,             // exports: function "f", memory "m"
  0x0a, SKIP.length + 2, 1, SKIP.length, ...SKIP,       // code
);

interface Searcher {
  readonly window: Uint8Array;
  skip(at: number): number;
}

let searcher: Searcher | undefined;

function createSearcher(): Searcher {
  if (!WebAssembly.validate(MODULE)) {
    // The processor has no vector instructions.
    const window = new Uint8Array(WINDOW_BYTES + 2);
    return { window, skip: (at) => window.indexOf(0xff, at) };
  }
  const { f, m } = new WebAssembly.Instance(new WebAssembly.Module(MODULE)).exports;
  return { window: new Uint8Array((m as WebAssembly.Memory).buffer), skip: f as Searcher["skip"] };
}

/**
 * A function that gives the first offset from `from` on where 0xff is followed by anything but 0,
 * or -1. Offsets must not go back, and only the latest such function may be used.
 */
export function markerSearch(bytes: Uint8Array): (from: number) => number {
  const { window, skip } = searcher ??= createSearcher();
  let start = 0;
  let length = 0;
  return (from) => {
    while (from < bytes.length - 1) {
      if (from >= start + length - 1) {
        start = from - from % ALIGNMENT;
        length = Math.min(WINDOW_BYTES, bytes.length - start);
        window.set(bytes.subarray(start, start + length));
        // A marker after the last byte ends every search.
        window[length] = window[length + 1] = 0xff;
      }
      let at = skip(from - start);
      while (window[at] !== 0xff || window[at + 1] === 0) at++;
      if (at < length - 1) return start + at;
      from = start + length - 1;
    }
    return -1;
  };
}

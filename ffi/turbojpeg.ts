// libturbojpeg through its 2.x interface, which 3.x keeps under the same soname.

import { copyOf } from "../base/copies.ts";
import { optionalLibrary } from "./native_library.ts";

const turbojpeg = optionalLibrary(["libturbojpeg.so.0", "libturbojpeg.so"], {
  tjInitCompress: { parameters: [], result: "pointer" },
  tjInitDecompress: { parameters: [], result: "pointer" },
  tjDestroy: { parameters: ["pointer"], result: "i32" },
  tjBufSize: { parameters: ["i32", "i32", "i32"], result: "usize" },
  tjGetErrorStr2: { parameters: ["pointer"], result: "pointer" },
  // deno-fmt-ignore
  tjCompress2: {
    // handle, pixels, width, pitch, height, pixel format, &jpeg, &size, sampling, quality, flags
    parameters: ["pointer", "buffer", "i32", "i32", "i32", "i32", "buffer", "buffer", "i32", "i32", "i32"],
    result: "i32",
    nonblocking: true,
  },
  // deno-fmt-ignore
  tjCompressFromYUV: {
    // handle, planes, width, row alignment, height, sampling, &jpeg, &size, quality, flags
    parameters: ["pointer", "buffer", "i32", "i32", "i32", "i32", "buffer", "buffer", "i32", "i32"],
    result: "i32",
    nonblocking: true,
  },
  tjDecompress2: {
    // handle, jpeg, size, pixels, width, pitch, height, pixel format, flags
    parameters: ["pointer", "buffer", "usize", "buffer", "i32", "i32", "i32", "i32", "i32"],
    result: "i32",
  },
});

/** TurboJPEG's numbers for the ways to subsample chroma. */
export const TJSAMP = { "444": 0, "422": 1, "420": 2, "mono": 3 } as const;
const TJPF_RGB = 0;
const TJPF_GRAY = 6;
const TJFLAG_NOREALLOC = 1024;
const TJFLAG_ACCURATEDCT = 4096;
/**
 * How libjpeg's warnings begin. `tjGetErrorCode` cannot tell: once there has been a warning, it
 * calls a fatal error that follows a warning too.
 */
const WARNING =
  /^(Corrupt JPEG data|Premature end|Warning|Invalid SOS parameters|Unknown Adobe|Inconsistent prog)/;

/** Tight, full-range pixels to compress. */
export interface JpegSource {
  /** R, G, B triples, or the Y, Cb and Cr planes of a picture whose sides `chroma` divides. */
  readonly data: Uint8Array;
  readonly isPlanar: boolean;
  readonly width: number;
  readonly height: number;
  /** The subsampling of the JPEG, and of planar data. */
  readonly chroma: keyof typeof TJSAMP;
}

/** Whether libturbojpeg is in use. Nothing else here may be called without it. */
export function hasTurbojpeg(): boolean {
  return turbojpeg() !== undefined;
}

function checked(handle: Deno.PointerValue): Deno.PointerObject {
  if (handle === null) throw new Error("libturbojpeg is out of memory");
  return handle;
}

function lastError(handle: Deno.PointerObject): Error {
  return new Error(Deno.UnsafePointerView.getCString(turbojpeg()!.tjGetErrorStr2(handle)!));
}

/** Compresses one picture at a time, on another thread. Meant to be kept and used again. */
export class TurboCompressor {
  readonly #handle = checked(turbojpeg()!.tjInitCompress());
  readonly #outputAddress = new BigUint64Array(1);
  readonly #outputSize = new BigUint64Array(1);
  #output = new Uint8Array();

  /** Resolves to the JPEG, in memory of its own, which `recycle` may be given. */
  async compress(source: JpegSource, quality: number): Promise<Uint8Array> {
    const { tjBufSize, tjCompress2, tjCompressFromYUV } = turbojpeg()!;
    const { width, height } = source;
    const sampling = TJSAMP[source.chroma];
    // Room for the worst case costs little: pages that are never written are never resident.
    const worstSize = Number(tjBufSize(width, height, sampling));
    if (this.#output.length < worstSize) this.#output = new Uint8Array(worstSize);
    this.#outputAddress[0] = Deno.UnsafePointer.value(Deno.UnsafePointer.of(this.#output));
    this.#outputSize[0] = BigInt(this.#output.length);

    const input = [this.#handle, source.data as BufferSource, width] as const;
    const output = [this.#outputAddress, this.#outputSize] as const;
    const flags = TJFLAG_NOREALLOC | TJFLAG_ACCURATEDCT;
    const status = source.isPlanar
      ? await tjCompressFromYUV(...input, 1, height, sampling, ...output, quality, flags)
      : await tjCompress2(...input, 0, height, TJPF_RGB, ...output, sampling, quality, flags);
    if (status !== 0) throw lastError(this.#handle);
    return copyOf(this.#output.subarray(0, Number(this.#outputSize[0])));
  }
}

/**
 * Fills `pixels` with `width` by `height` grey bytes or RGB triples. A size below the JPEG's own
 * makes the library decode at reduced scale.
 */
export function decompress(
  jpeg: Uint8Array,
  pixels: Uint8Array,
  width: number,
  height: number,
  components: 1 | 3,
): void {
  const { tjInitDecompress, tjDecompress2, tjDestroy } = turbojpeg()!;
  // A handle remembers tables, which would let one picture's fill the gaps in another's.
  const handle = checked(tjInitDecompress());
  try {
    const input = [handle, jpeg as BufferSource, BigInt(jpeg.length)] as const;
    const format = components === 1 ? TJPF_GRAY : TJPF_RGB;
    const status = tjDecompress2(...input, pixels as BufferSource, width, 0, height, format, 0);
    // Many webcams earn a warning with every frame, such as for stray bytes before a marker.
    if (status !== 0 && !WARNING.test(lastError(handle).message)) throw lastError(handle);
  } finally {
    tjDestroy(handle);
  }
}

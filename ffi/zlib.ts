// The system's zlib, whose deflate can run on other threads.

import { optionalLibrary } from "./native_library.ts";

const zlib = optionalLibrary(["libz.so.1"], {
  zlibVersion: { parameters: [], result: "pointer" },
  deflateInit2_: {
    // stream, level, method, window bits, memory level, strategy, version, size of the stream
    parameters: ["buffer", "i32", "i32", "i32", "i32", "i32", "pointer", "i32"],
    result: "i32",
  },
  deflateBound: { parameters: ["buffer", "usize"], result: "usize" },
  deflate: { parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
  deflateEnd: { parameters: ["buffer"], result: "i32" },
  adler32: { parameters: ["usize", "buffer", "u32"], result: "usize" },
  crc32: { parameters: ["usize", "buffer", "u32"], result: "usize" },
});

/** `z_stream` on 64-bit Linux. */
const STREAM = { size: 112, nextIn: 0, availIn: 8, nextOut: 24, availOut: 32 };
const Z_DEFLATED = 8;
const Z_RLE = 3;
const Z_SYNC_FLUSH = 2;
const Z_FINISH = 4;
const RAW_WINDOW_BITS = -15;
const MEMORY_LEVEL = 8;
/** `deflateBound` leaves out the empty block that a flush adds. */
const FLUSH_BYTES = 16;

/** zlib sees only an input's address, so this keeps it from being collected. */
const inUse = new Set<Uint8Array>();

/** Whether zlib is in use. Nothing else here may be called without it. */
export function hasZlib(): boolean {
  return zlib() !== undefined;
}

/** Continues a CRC-32, which starts at 0. */
export function crc32(bytes: Uint8Array, crc: number): number {
  if (bytes.length === 0) return crc;
  return Number(zlib()!.crc32(BigInt(crc), bytes as BufferSource, bytes.length));
}

/** Continues an Adler-32, which starts at 1. */
export function adler32(bytes: Uint8Array, adler: number): number {
  return Number(zlib()!.adler32(BigInt(adler), bytes as BufferSource, bytes.length));
}

/** Deflates one piece of a stream on another thread. The pieces can be joined as they are. */
export async function deflatePiece(input: Uint8Array, isLast: boolean): Promise<Uint8Array> {
  const { zlibVersion, deflateInit2_, deflateBound, deflate, deflateEnd } = zlib()!;
  const stream = new DataView(new ArrayBuffer(STREAM.size));
  // Looking for runs only is quicker than level 1's search, and smaller on filtered photographs.
  const settings = [1, Z_DEFLATED, RAW_WINDOW_BITS, MEMORY_LEVEL, Z_RLE] as const;
  if (deflateInit2_(stream, ...settings, zlibVersion(), STREAM.size) !== 0) {
    throw new Error("zlib could not start");
  }
  try {
    const output = new Uint8Array(Number(deflateBound(stream, BigInt(input.length))) + FLUSH_BYTES);
    const address = (bytes: Uint8Array) =>
      Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes as BufferSource));
    stream.setBigUint64(STREAM.nextIn, address(input), true);
    stream.setUint32(STREAM.availIn, input.length, true);
    stream.setBigUint64(STREAM.nextOut, address(output), true);
    stream.setUint32(STREAM.availOut, output.length, true);
    inUse.add(input);
    const status = await deflate(stream, isLast ? Z_FINISH : Z_SYNC_FLUSH);
    const room = stream.getUint32(STREAM.availOut, true);
    if (status < 0 || room === 0) throw new Error(`zlib failed with status ${status}`);
    return output.subarray(0, output.length - room);
  } finally {
    inUse.delete(input);
    deflateEnd(stream);
  }
}

// A zlib stream and CRC-32 for PNG: by the system's zlib on every core, or else by the runtime's.

import { adler32, crc32, deflatePiece, hasZlib } from "../../ffi/zlib.ts";
import { joinBytes } from "../bytes.ts";

/** What PNG needs of zlib. */
export interface Deflater {
  /** One zlib stream, in parts, of the `count` pieces that `piece` makes and gives away. */
  deflate(count: number, piece: (index: number) => Uint8Array): Promise<Uint8Array[]>;
  /** Continues a CRC-32, which starts at 0. */
  crc32(bytes: Uint8Array, crc: number): number;
}

const ZLIB_HEADER = [0x78, 0x01];

const system: Deflater = {
  async deflate(count, piece) {
    const deflated: Uint8Array[] = [];
    let [next, checksum] = [0, 1];
    const work = async () => {
      while (next < count) {
        const index = next++;
        const input = piece(index);
        checksum = adler32(input, checksum);
        deflated[index] = await deflatePiece(input, index === count - 1);
        // Frees it now, so that the next piece gets memory that is already faulted in.
        (input.buffer as ArrayBuffer).transfer(0);
      }
    };
    await Promise.all(Array.from({ length: navigator.hardwareConcurrency + 1 }, work));
    const trailer = new Uint8Array(4);
    new DataView(trailer.buffer).setUint32(0, checksum);
    return [Uint8Array.from(ZLIB_HEADER), ...deflated, trailer];
  },
  crc32,
};

/** The quickest deflater at hand. */
export async function loadDeflater(): Promise<Deflater> {
  if (hasZlib()) return system;
  const zlib = await import("node:zlib");
  return {
    deflate(count, piece) {
      const input = joinBytes(Array.from({ length: count }, (_, index) => piece(index)));
      const options = { level: 1, strategy: zlib.constants.Z_RLE, chunkSize: 2 ** 20 };
      return new Promise((resolve, reject) => {
        zlib.deflate(input, options, (error, output) => error ? reject(error) : resolve([output]));
      });
    },
    crc32: zlib.crc32,
  };
}

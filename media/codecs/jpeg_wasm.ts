// libjpeg-turbo as WebAssembly, for systems without libturbojpeg.

import { type JpegSource, TJSAMP } from "../../ffi/turbojpeg.ts";
import { joinBytes } from "../bytes.ts";
import { hasLength, START_OF_SCAN } from "../jpeg/syntax.ts";
import type { Image } from "../picture.ts";
import { loadBinary, LOADER } from "./jpeg_wasm_package.ts";
import { type Request, serveEncoder, type WasmModule } from "./jpeg_worker.ts";

/** A picture from the embedded decoder, which does not tell what it complains of. */
export interface WasmDecoding extends Image {
  readonly hasComplaint: boolean;
}

// A bundle hoists a static import, and every command would wait for it.
const { Worker } = await import("node:worker_threads");
const wasmBinary = await loadBinary();

/** Compresses one RGB picture at a time, in a worker. Meant to be kept and used again. */
export class WasmCompressor {
  // Unlike a web Worker, this kind can be told not to keep the process alive.
  readonly #worker = new Worker(`(${serveEncoder})(${LOADER}, require("node:worker_threads"))`, {
    eval: true,
    workerData: wasmBinary.slice().buffer,
  });
  /** Shared, since a buffer sent for each picture piles up in the worker until it collects them. */
  #rgb = new SharedArrayBuffer(0);
  #pending?: PromiseWithResolvers<Uint8Array>;
  #failure?: Error;

  constructor() {
    this.#worker.on("message", (jpeg: ArrayBuffer | null) => {
      if (jpeg) this.#pending?.resolve(new Uint8Array(jpeg));
      else this.#pending?.reject(new Error("The embedded JPEG codec cannot compress the picture"));
    });
    this.#worker.on("error", (error: Error) => {
      this.#failure = error;
      this.#pending?.reject(error);
    });
  }

  /** Resolves to the JPEG, in memory of its own. */
  async compress(
    { data, width, height, chroma }: JpegSource,
    quality: number,
  ): Promise<Uint8Array> {
    if (this.#failure) throw this.#failure;
    this.#pending = Promise.withResolvers();
    this.#worker.ref();
    try {
      if (this.#rgb.byteLength !== data.length) this.#rgb = new SharedArrayBuffer(data.length);
      const rgb = this.#rgb;
      new Uint8Array(rgb).set(data);
      const request: Request = { rgb, width, height, sampling: TJSAMP[chroma], quality };
      this.#worker.postMessage(request);
      return await this.#pending.promise;
    } finally {
      this.#worker.unref();
    }
  }
}

/** Compiles the codec on this thread. The function decodes to RGB3, or a grey JPEG to GREY. */
export async function loadWasmDecoder(): Promise<(jpeg: Uint8Array) => WasmDecoding> {
  const createModule = new Function(`return ${LOADER}`)();
  const module: WasmModule = await createModule({ wasmBinary, print() {}, printErr() {} });
  return (jpeg) => decode(module, withTidyHeader(jpeg));
}

/** Drops stray bytes between the segments before the first scan. The decoder gives up on them. */
function withTidyHeader(jpeg: Uint8Array): Uint8Array {
  const parts = [jpeg.subarray(0, 2)];
  let at = 2;
  while (at < jpeg.length && !(jpeg[at] === 0xff && jpeg[at + 1] === START_OF_SCAN)) {
    const isSegment = jpeg[at] === 0xff && hasLength(jpeg[at + 1]!);
    const length = isSegment ? 2 + (jpeg[at + 2]! << 8 | jpeg[at + 3]!) : 1;
    if (isSegment) parts.push(jpeg.subarray(at, at + length));
    at += length;
  }
  return joinBytes([...parts, jpeg.subarray(at)]);
}

function decode(module: WasmModule, jpeg: Uint8Array): WasmDecoding {
  const decoder = new module.JPEGDecoder();
  try {
    decoder.getEncodedBuffer(jpeg.length).set(jpeg);
    const hasComplaint = !succeeds(() => decoder.decode());
    const data = new Uint8Array(decoder.getDecodedBuffer().buffer);
    // The decoder throws for a mere warning too, but has written the picture by then.
    if (data.length === 0) throw new Error("its headers are not valid");
    const { width, height, componentCount } = decoder.getFrameInfo();
    return { format: componentCount === 1 ? "GREY" : "RGB3", width, height, data, hasComplaint };
  } finally {
    decoder.delete();
  }
}

function succeeds(action: () => void): boolean {
  try {
    action();
    return true;
  } catch {
    return false;
  }
}

// libjpeg-turbo as WebAssembly, for systems without libturbojpeg.

import createModule from "@cornerstonejs/codec-libjpeg-turbo-8bit/wasmjs";
import wasmBinary from "@cornerstonejs/codec-libjpeg-turbo-8bit/wasm" with { type: "bytes" };
import { TJSAMP } from "../../ffi/turbojpeg.ts";
import type { Image } from "../picture.ts";

interface FrameInfo {
  width: number;
  height: number;
  bitsPerSample: number;
  componentCount: number;
  isSigned: boolean;
}

interface Encoder {
  getDecodedBuffer(frame: FrameInfo): Uint8Array;
  setProgressive(isProgressive: number): void;
  setQuality(quality: number): void;
  setSubSampling(sampling: number): void;
  encode(): void;
  getEncodedBuffer(): Uint8ClampedArray;
}

interface Decoder {
  getEncodedBuffer(size: number): Uint8Array;
  decode(): void;
  getFrameInfo(): FrameInfo;
  getDecodedBuffer(): Uint8ClampedArray;
  delete(): void;
}

interface Module {
  JPEGEncoder: new () => Encoder;
  JPEGDecoder: new () => Decoder;
}

const bytesOf = ({ buffer, byteOffset, length }: Uint8ClampedArray) =>
  new Uint8Array(buffer, byteOffset, length);

/** The codec. Both directions are synchronous. */
export class WasmJpeg {
  readonly #module: Module;
  readonly #encoder: Encoder;

  private constructor(module: Module) {
    this.#module = module;
    this.#encoder = new module.JPEGEncoder();
    this.#encoder.setProgressive(0);
  }

  /** Compiles the codec. */
  static async load(): Promise<WasmJpeg> {
    // The package's loader reads `__dirname` as it starts, and a bundle has none.
    const isLent = !("__dirname" in globalThis) && Reflect.set(globalThis, "__dirname", ".");
    const starting: Promise<Module> = createModule({ wasmBinary, print() {}, printErr() {} });
    if (isLent) Reflect.deleteProperty(globalThis, "__dirname");
    return new WasmJpeg(await starting);
  }

  /** Compresses an RGB3 image. */
  encode({ width, height, data }: Image, chroma: keyof typeof TJSAMP, quality: number): Uint8Array {
    // The encoder gives its output as much room as its input has, and overruns it when a tiny or
    // noisy picture grows. Claiming wider pixels makes room for TurboJPEG's worst case.
    const worstSize = (width + 15) * (height + 15) * (chroma === "444" ? 6 : 4) + 2048;
    const bytesPerPixel = worstSize / (width * height);
    const sampleBytes = Math.ceil(bytesPerPixel / 255);
    this.#encoder.getDecodedBuffer({
      width,
      height,
      bitsPerSample: 8 * sampleBytes,
      componentCount: Math.ceil(bytesPerPixel / sampleBytes),
      isSigned: false,
    }).set(data);
    this.#encoder.setQuality(quality);
    this.#encoder.setSubSampling(TJSAMP[chroma]);
    this.#encoder.encode();
    return bytesOf(this.#encoder.getEncodedBuffer());
  }

  /** Decodes to RGB3, or to GREY if the JPEG is grey. */
  decode(jpeg: Uint8Array): Image {
    const decoder = new this.#module.JPEGDecoder();
    try {
      decoder.getEncodedBuffer(jpeg.length).set(jpeg);
      const isClean = succeeds(() => decoder.decode());
      const data = bytesOf(decoder.getDecodedBuffer());
      // The decoder throws for a mere warning too, but has written the picture by then.
      if (!isClean && data.every((byte) => byte === 0)) throw new Error("its data is not valid");
      const { width, height, componentCount } = decoder.getFrameInfo();
      return { format: componentCount === 1 ? "GREY" : "RGB3", width, height, data };
    } finally {
      decoder.delete();
    }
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

// The embedded JPEG encoder's side of its worker, and the shape of the package that it drives.

import type * as WorkerThreads from "node:worker_threads";

interface FrameInfo {
  width: number;
  height: number;
  bitsPerSample: number;
  componentCount: number;
  isSigned: boolean;
}

/** The parts of `@cornerstonejs/codec-libjpeg-turbo-8bit` that v4cap uses. */
export interface WasmModule {
  JPEGEncoder: new () => {
    getDecodedBuffer(frame: FrameInfo): Uint8Array;
    setProgressive(isProgressive: number): void;
    setQuality(quality: number): void;
    setSubSampling(sampling: number): void;
    encode(): void;
    getEncodedBuffer(): Uint8ClampedArray;
  };
  JPEGDecoder: new () => {
    getEncodedBuffer(size: number): Uint8Array;
    decode(): void;
    getFrameInfo(): FrameInfo;
    getDecodedBuffer(): Uint8ClampedArray;
    delete(): void;
  };
}

/**
 * A picture to compress. The answer is the JPEG, or `null`. Bytes cross as plain buffers: Deno
 * walks a typed array in a message element by element, which takes 150 ms for a 720p picture.
 */
export interface Request {
  readonly rgb: SharedArrayBuffer;
  readonly width: number;
  readonly height: number;
  readonly sampling: number;
  readonly quality: number;
}

/** Answers requests. It reaches the worker as text, so it can use nothing from outside itself. */
export function serveEncoder(
  createModule: (options: object) => Promise<WasmModule>,
  { parentPort, workerData }: typeof WorkerThreads,
): void {
  const starting = createModule({
    wasmBinary: new Uint8Array(workerData),
    print() {},
    printErr() {},
  })
    .then((module) => new module.JPEGEncoder());
  // Listens at once: a request that arrived while the codec compiled would be lost.
  parentPort!.on("message", async ({ rgb, width, height, sampling, quality }: Request) => {
    const encoder = await starting;
    // The encoder gives its output as much room as its input has, and overruns it when a tiny or
    // noisy picture grows. Claiming wider pixels makes room for TurboJPEG's worst case.
    const worstSize = (width + 15) * (height + 15) * (sampling === 0 ? 6 : 4) + 2048;
    const pixelBytes = worstSize / (width * height);
    const sampleBytes = Math.ceil(pixelBytes / 255);
    const claim = {
      bitsPerSample: 8 * sampleBytes,
      componentCount: Math.ceil(pixelBytes / sampleBytes),
    };
    try {
      const input = encoder.getDecodedBuffer({ width, height, ...claim, isSigned: false });
      input.set(new Uint8Array(rgb));
      encoder.setProgressive(0);
      encoder.setQuality(quality);
      encoder.setSubSampling(sampling);
      encoder.encode();
      parentPort!.postMessage(encoder.getEncodedBuffer().buffer);
    } catch {
      parentPort!.postMessage(null);
    }
  });
}

// Loads the embedded JPEG codec on first need. It takes longer than all the rest of start-up.

import type { WasmJpeg } from "./jpeg_wasm.ts";

let loading: Promise<WasmJpeg> | undefined;
let loaded: WasmJpeg | undefined;

/** The codec, loaded once. */
export function loadEmbeddedJpeg(): Promise<WasmJpeg> {
  return loading ??= import("./jpeg_wasm.ts").then(async ({ WasmJpeg }) => {
    return loaded = await WasmJpeg.load();
  });
}

/** The codec, for synchronous callers that have seen to its loading. */
export function embeddedJpeg(): WasmJpeg {
  if (!loaded) throw new Error("the embedded codec is not loaded; await prepareDecoder() first");
  return loaded;
}

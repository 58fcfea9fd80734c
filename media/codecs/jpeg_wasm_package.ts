// deno-lint-ignore-file no-import-prefix
// The embedded JPEG codec's two files. Full specifiers let a script import v4cap's source without
// v4cap's deno.json.

import source from "npm:@cornerstonejs/codec-libjpeg-turbo-8bit@1.2.8/wasmjs" with { type: "text" };

/**
 * An expression for the package's loader. As text it can go to a worker from a one-file bundle. It
 * needs no `require` or `__dirname` once it is handed its binary, but looks for both as it starts.
 */
export const LOADER = `((require, __dirname, module, exports) => {
${source};
return libjpegturbowasm;
})(() => ({}), ".")`;

/** The WebAssembly binary. A bundle holds it; without Deno's `raw-imports` it is read from disk. */
export async function loadBinary(): Promise<Uint8Array> {
  try {
    return (await import("./jpeg_wasm_bytes.ts")).WASM_BYTES;
  } catch {
    const url = import.meta.resolve("npm:@cornerstonejs/codec-libjpeg-turbo-8bit@1.2.8/wasm");
    return await Deno.readFile(new URL(url));
  }
}

import { bundle, RUN_FLAGS } from "../tools/bundle.ts";
import { ROOT, run } from "./programs.ts";

/** A scratch folder with a fresh bundle in it. */
export interface Workshop extends AsyncDisposable {
  readonly folder: string;
  /** The command that runs the bundle. */
  readonly v4cap: readonly string[];
  /** The same for `probes/bare_loop.ts`. */
  readonly bareLoop: readonly string[];
}

export async function openWorkshop(): Promise<Workshop> {
  const folder = await Deno.makeTempDir({ prefix: "v4cap-bench-" });
  await run([Deno.execPath(), "run", "-A", "--no-lock", `${ROOT}/tools/build.ts`, folder]);
  await bundle("--output", `${folder}/bare_loop.js`, "bench/probes/bare_loop.ts");
  Deno.env.set("DENO_NO_UPDATE_CHECK", "1");
  // Deno reads the journals of its caches at every start, and a developer's are mebibytes long.
  Deno.env.set("DENO_DIR", `${folder}/cache`);
  const deno = [Deno.execPath(), "run", ...RUN_FLAGS];
  return {
    folder,
    v4cap: [...deno, `${folder}/v4cap.js`],
    bareLoop: [...deno, `${folder}/bare_loop.js`],
    [Symbol.asyncDispose]: () => Deno.remove(folder, { recursive: true }),
  };
}

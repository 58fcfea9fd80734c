import { ROOT, run } from "./programs.ts";

/** As docs/install.md gives them, and as the installed commands have them. */
const DENO_FLAGS = ["-A", "--no-config", "--no-lock", "--v8-flags=--max-semi-space-size=2"];

/** A scratch folder with a fresh bundle in it. */
export interface Workshop extends AsyncDisposable {
  readonly folder: string;
  /** The command that runs the bundle. */
  readonly v4cap: readonly string[];
}

export async function openWorkshop(): Promise<Workshop> {
  const folder = await Deno.makeTempDir({ prefix: "v4cap-bench-" });
  await run([Deno.execPath(), "run", "-A", "--no-lock", `${ROOT}/tools/build.ts`, folder]);
  Deno.env.set("DENO_NO_UPDATE_CHECK", "1");
  return {
    folder,
    v4cap: [Deno.execPath(), "run", ...DENO_FLAGS, `${folder}/v4cap.js`],
    [Symbol.asyncDispose]: () => Deno.remove(folder, { recursive: true }),
  };
}

// Bundles v4cap into one file that needs no cache and no network.
//
//   deno task build [FOLDER]     default: dist

import { bundle, escapeToAscii, outputFolder, RUN_FLAGS } from "./bundle.ts";
import { compressWasm } from "./compress_wasm.ts";
import { writeNotices } from "./notices.ts";

const folder = await outputFolder(Deno.args[0]);
const script = `${folder}/v4cap.js`;
await bundle("--output", script, "cli/main.ts");
await compressWasm(script);
await escapeToAscii(script);
const shebang = `#!/usr/bin/env -S deno run ${RUN_FLAGS.join(" ")}\n`;
await Deno.writeTextFile(script, shebang + await Deno.readTextFile(script), { mode: 0o755 });
await writeNotices(folder);
console.log(`Wrote ${script}`);

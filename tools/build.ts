// Bundles v4cap into one file that needs no cache and no network.
//
//   deno task build [FOLDER]     default: dist

import { bundle, escapeToAscii, outputFolder } from "./bundle.ts";
import { compressWasm } from "./compress_wasm.ts";
import { writeNotices } from "./notices.ts";

const folder = await outputFolder(Deno.args[0]);
await bundle("--output", `${folder}/v4cap.js`, "cli/main.ts");
await compressWasm(`${folder}/v4cap.js`);
await escapeToAscii(`${folder}/v4cap.js`);
await writeNotices(folder);
console.log(`Wrote ${folder}/v4cap.js`);

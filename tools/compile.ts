// Links the bundle with Deno's runtime, which it downloads, into one binary for each processor.
//
//   deno task compile [FOLDER [x86_64|aarch64…]]     default: dist, and both

import { deno, outputFolder } from "./bundle.ts";

const PROCESSORS = ["x86_64", "aarch64"];

const [given, ...chosen] = Deno.args;
const folder = await outputFolder(given);
await deno("run", "--allow-all", "tools/build.ts", folder);
for (const processor of chosen.length > 0 ? chosen : PROCESSORS) {
  const binary = `${folder}/v4cap-${processor}`;
  await deno(
    ...["compile", "--quiet", "--allow-all", "--no-config", "--no-lock", "--no-check"],
    "--v8-flags=--max-semi-space-size=2",
    ...["--target", `${processor}-unknown-linux-gnu`, "--output", binary, `${folder}/v4cap.js`],
  );
  console.log(`Wrote ${binary}`);
}

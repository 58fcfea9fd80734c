// Builds what the npm package holds. npm runs this before it packs, or installs from git.
//
//   deno task package

import { bundle, deno, escapeToAscii, outputFolder, ROOT } from "./bundle.ts";
import { writeNotices } from "./notices.ts";
import { mendGlobalGitInstall } from "./npm_git_install.ts";

const TSC = "npm:typescript@5.9.3/tsc";

const dist = await outputFolder();
const lib = `${dist}/lib`;
// Chunks are named after their content, so old ones would pile up.
await Deno.remove(await outputFolder(lib), { recursive: true });

// The command line and the library share their chunks, so that a plugin which imports "v4cap"
// gets the very instance that runs it.
await bundle("--code-splitting", "--outdir", lib, "cli/main.ts", "mod.ts");
for await (const { name, isFile } of Deno.readDir(lib)) {
  if (isFile) await escapeToAscii(`${lib}/${name}`);
}

// Deno's own --declaration fails on modules that are imported as text.
await deno(
  ...["run", "--quiet", "--allow-all", "--no-config", "--no-lock", TSC, "mod.ts"],
  ...["--declaration", "--emitDeclarationOnly", "--noCheck", "--outDir", `${lib}/types`],
  ...["--strict", "--target", "esnext", "--module", "preserve", "--allowImportingTsExtensions"],
);
await writeNotices(dist);
await mendGlobalGitInstall(ROOT);

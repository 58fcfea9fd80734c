// Bundles v4cap into one file that needs no cache and no network.
//
//   deno task build [FOLDER]     default: dist

const args = [
  "bundle",
  "--quiet",
  "--minify",
  "-o",
  `${Deno.args[0] ?? "dist"}/v4cap.js`,
  "cli/main.ts",
];
Deno.exit((await new Deno.Command(Deno.execPath(), { args }).spawn().status).code);

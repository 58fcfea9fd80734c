// Runs the manual's commands for output devices, converters and VBI, on the nodes that they name.

import { ROOT, testInFolder } from "../../support/cli.ts";
import { cli } from "../../support/kernel.ts";
import { examples, inShell, runExamples } from "../../support/manual.ts";

/** Only a pipeline gets a process of its own, which takes seconds to start here. */
async function execute(line, cwd) {
  if (line.includes("|")) {
    return await inShell('v4cap() { "$DENO" run -A "$MAIN" "$@"; }', line, cwd);
  }
  const words = line.replace(/ +#.*/, "").split(" ").slice(1);
  const hasEnd = /^v4cap play |--frames|--duration/.test(line);
  Deno.chdir(cwd);
  try {
    return await cli(hasEnd ? words : [...words, "--frames", 3]);
  } finally {
    Deno.chdir(ROOT);
  }
}

for (const example of examples({ needsKernel: true })) {
  testInFolder(`the commands in ${example.page} work on real drivers`, async (cwd, test) => {
    await runExamples(example, cwd, test, (line) => execute(line, cwd));
  });
}

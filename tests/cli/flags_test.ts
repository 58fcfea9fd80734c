import assert from "node:assert/strict";
import { loadCommands } from "../../cli/commands.ts";
import { flagName } from "../../cli/flags.ts";
import { flagReference } from "../../tools/generate_flags.ts";
import { ROOT } from "../support/cli.ts";
import { cli } from "../support/in_process.ts";

Deno.test("docs/flags.md is what `deno task flags` writes", async () => {
  assert.equal(Deno.readTextFileSync(`${ROOT}/docs/flags.md`), await flagReference());
});

Deno.test("the help and the reference have each flag under its group", async () => {
  const reference = await flagReference();
  for (const [name, { flags }] of await loadCommands()) {
    const { stdout } = await cli([name, "--help"]);
    for (const [key, { group }] of Object.entries(flags)) {
      const flag = `--${flagName(key)}[ \`]`;
      assert.match(stdout, new RegExp(`\n\n${group}\n(.+\n)*  (-., |    )${flag}`));
      assert.match(reference, new RegExp(`## ${group}\n\n(.+\n)*.*${flag}.*\\b${name}\\b`));
    }
  }
});

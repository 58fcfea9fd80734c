import { describeBuiltins } from "../../plugins/builtins.ts";
import { command } from "../command.ts";
import { table } from "../terminal.ts";

export default command({
  brief: "List the built-in plugins and their options",
  examples: ["plugins"],
  arguments: [],
  flags: {},
  async run({ terminal }, { json }) {
    const builtins = await describeBuiltins();
    if (json) return void terminal.printJson(builtins);
    const blocks = builtins.map(({ name, brief, options }) => {
      const rows = Object.entries(options).map((
        [key, option],
      ) => [`${key}=${option.default ?? "…"}`, option.brief]);
      return [`${terminal.styled("bold", name)}: ${brief}`, ...table(rows, "  ")].join("\n");
    });
    terminal.print(`${blocks.join("\n\n")}\n\nUse one with --plugin NAME[,key=value…]`);
  },
});

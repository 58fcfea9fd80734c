import { mainNode, type PhysicalDevice, survey } from "../../capture/device/discovery.ts";
import { microphoneOf } from "../../capture/sound/cards.ts";
import { command } from "../command.ts";
import { table } from "../terminal.ts";

const microphoneIn = ({ nodes }: Pick<PhysicalDevice, "nodes">): string | undefined =>
  microphoneOf(mainNode(nodes).path);

function entryOf({ name, card, driver, port, serial, nodes }: PhysicalDevice): unknown {
  return {
    name,
    card,
    driver,
    port,
    serial,
    selector: mainNode(nodes).selector,
    nodes,
    microphone: microphoneIn({ nodes }) ?? null,
  };
}

/** So that it can be pasted into a shell. */
function quoted(text: string): string {
  return /^[\w:.@/+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export default command({
  brief: "List cameras and their nodes",
  details: "The selector after each node finds it again, whatever number it gets.",
  examples: ["list", "list --json"],
  arguments: [],
  flags: {},
  run({ terminal }, { json, quiet, verbose }) {
    const { devices, failures } = survey(verbose ? console.error : undefined);
    for (const { message } of failures) terminal.warn(message);
    if (devices.length === 0 && !quiet) {
      terminal.say("No camera found. Plug one in, or try the built-in one with -d virtual");
    }
    const blocks = devices.map(({ name, driver, port, nodes }) =>
      [
        `${terminal.styled("bold", name)} (${driver}, ${port})`,
        ...table(
          [
            ...nodes.map(({ path, role, selector }) => [path, role, `-d ${quoted(selector)}`]),
            ...[microphoneIn({ nodes }) ?? []].flat().map((
              name,
            ) => [name, "microphone", "--audio auto"]),
          ],
          "  ",
        ),
      ].join("\n")
    );
    if (json) terminal.printJson(devices.map(entryOf));
    else if (blocks.length > 0) terminal.print(blocks.join("\n\n"));
  },
});

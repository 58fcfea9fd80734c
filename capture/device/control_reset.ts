import { CID, CTRL_TYPE, EXPOSURE } from "../../v4l2/abi.ts";
import { type Assignment, readDefault, readIfPossible } from "../../v4l2/control_values.ts";
import type { ControlDescription } from "../../v4l2/controls.ts";
import { isAutomatic, isInactive, isPosition } from "./control_names.ts";
import { untilMotorsRest } from "./control_settings.ts";
import { isSetting, writeAll } from "./control_writing.ts";
import type { Node } from "./node.ts";

function defaultsOf(controls: readonly ControlDescription[]): Assignment[] {
  return controls.flatMap((control): Assignment[] => {
    const value = readIfPossible(control, readDefault);
    return value === undefined ? [] : [[control, value]];
  });
}

function switchedOff(automatic: ControlDescription): Assignment[] {
  if (automatic.id === CID.EXPOSURE_AUTO) return [[automatic, BigInt(EXPOSURE.MANUAL)]];
  return automatic.type === CTRL_TYPE.BOOLEAN ? [[automatic, 0n]] : [];
}

/** Sets every control to its default. Gives a warning for each that refuses. */
export async function resetControls(node: Node): Promise<string[]> {
  // A manual control takes a value only while its automatic one is off.
  const automatics = node.listControls().filter((one) => isSetting(one) && isAutomatic(one));
  writeAll(automatics, automatics.flatMap(switchedOff));
  const controls = node.listControls();
  const manuals = controls.filter((one) => isSetting(one) && !isAutomatic(one));
  const warnings = [manuals, automatics].flatMap((group) =>
    [...writeAll(controls, defaultsOf(group))]
      .filter(([[control, value]]) =>
        !isInactive(control) && String(readIfPossible(control)) !== String(value)
      )
      .map(([, failure]) => failure.message)
  );
  const targets = defaultsOf(manuals.filter(isPosition));
  return [
    ...warnings,
    ...await untilMotorsRest(node, new Map(targets.map(([{ id }, value]) => [id, value]))),
  ];
}

// Which of a camera's controls are saved, and which saved ones fit a camera.

import { V4capError } from "../../base/errors.ts";
import { listed } from "../../base/values.ts";
import { CTRL_TYPE } from "../../v4l2/abi.ts";
import type { Assignment } from "../../v4l2/control_values.ts";
import type { ControlDescription } from "../../v4l2/controls.ts";
import { findControl, isExtensionName, isInactive } from "./control_names.ts";
import { type ControlSetting, parseAssignment } from "./control_parsing.ts";
import { type Control, reportControl } from "./control_report.ts";
import { isSetting } from "./control_writing.ts";
import type { Node } from "./node.ts";

/** What a file of controls holds. */
export interface SavedControls {
  readonly path: string;
  /** The name of the camera that they came from, if the file tells. */
  readonly camera: string | undefined;
  readonly values: Readonly<Record<string, ControlSetting>>;
}

/** A menu's label reads better than its number, unless it could be taken for another item. */
function readable({ type }: ControlDescription, { value, menu = [] }: Control): ControlSetting {
  if (type === CTRL_TYPE.BOOLEAN && typeof value === "number") return value !== 0;
  const label = menu.find((item) => item.value === value)?.label;
  const isUnique = menu.filter((item) => item.label === label).length === 1;
  return label && isUnique && Number.isNaN(Number(label)) ? label : value!;
}

/** The values that could be set again. */
export function valuesToSave(
  controls: readonly ControlDescription[],
  warn: (message: string) => void,
): SavedControls["values"] {
  const values: Record<string, ControlSetting> = {};
  for (const control of controls.filter((one) => isSetting(one) && !isInactive(one))) {
    const report = reportControl(control);
    if (report.error) warn(`${control.name} is left out: it cannot be read (${report.error})`);
    // A name stands for the first control that has it.
    else if (!Object.hasOwn(values, control.name)) values[control.name] = readable(control, report);
  }
  return values;
}

/** The saved values that this camera can take, and warnings that name the others. */
export function fitSaved(
  { path, camera, values }: SavedControls,
  node: Node,
  controls: readonly ControlDescription[],
): { fitting: Assignment[]; misfits: string[] } {
  const fitting: Assignment[] = [];
  const misfits: string[] = [];
  const lacking: string[] = [];
  for (const [name, value] of Object.entries(values)) {
    // The same bytes may mean anything to another model, such as "erase the firmware".
    if (isExtensionName(name) && camera !== undefined && camera !== node.name) {
      misfits.push(
        `${name} in ${path} is not set: it is meant for ${camera}, not for ${node.name}`,
      );
      continue;
    }
    let control: ControlDescription | undefined;
    try {
      control = findControl(controls, name, node.handle);
      fitting.push(parseAssignment(control, value));
    } catch (error) {
      if (!(error instanceof V4capError)) throw error;
      if (control) misfits.push(`${name} in ${path} is not set. ${error.message}`);
      else lacking.push(name);
    }
  }
  if (lacking.length > 0) misfits.push(`${node.path} lacks ${listed(lacking)}, which ${path} has`);
  return { fitting, misfits };
}

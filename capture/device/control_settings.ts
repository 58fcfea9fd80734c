import { messageOf, V4capError } from "../../base/errors.ts";
import { ERRNO } from "../../ffi/abi.ts";
import { SystemError } from "../../ffi/system.ts";
import { CTRL_FLAG, CTRL_TYPE } from "../../v4l2/abi.ts";
import { hasPayload, type RawValue, readControl, writeControl } from "../../v4l2/control_values.ts";
import { type ControlDescription, isMenu, listControls, listMenu } from "../../v4l2/controls.ts";
import { isGone } from "../../v4l2/explain.ts";
import { errnoName, type Handle } from "../../v4l2/handle.ts";
import { findControl, isAutomatic, isMotion, overrulerOf } from "./control_names.ts";
import { type ControlSetting, parseControlValue } from "./control_parsing.ts";

type Setting = readonly [ControlDescription, RawValue];

const ACTION = CTRL_FLAG.WRITE_ONLY | CTRL_FLAG.EXECUTE_ON_WRITE | CTRL_FLAG.READ_ONLY;

/** Whether a control keeps a value, rather than doing something when it is written. */
function isState(control: ControlDescription): boolean {
  return control.type !== CTRL_TYPE.BUTTON && !(control.flags & ACTION) && !isMotion(control);
}

/** A manual control is ignored while its automatic one is on, so those go first. */
function automaticFirst(settings: readonly Setting[]): Setting[] {
  return settings.toSorted(([a], [b]) => Number(isAutomatic(b)) - Number(isAutomatic(a)));
}

function overruled(controls: readonly ControlDescription[], control: ControlDescription): string {
  const automatic = overrulerOf(controls, control)?.name;
  return automatic
    ? `Set ${automatic} to manual too`
    : "Another control or the mode may overrule it";
}

function write(
  handle: Handle,
  controls: readonly ControlDescription[],
  [control, value]: Setting,
): void {
  try {
    writeControl(handle, control, value);
  } catch (error) {
    if (!(error instanceof SystemError) || isGone(error)) throw error;
    const whyBusy = control.flags & CTRL_FLAG.GRABBED
      ? "it is locked while the device streams. Set it before the capture"
      : "the camera is busy. Try again, or set it before the capture";
    const cause = error.errno === ERRNO.EBUSY
      ? whyBusy
      : `the driver refused (${errnoName(error.errno)}). ${overruled(controls, control)}`;
    throw new V4capError("unsupported", `Cannot set ${control.name} on ${handle.path}: ${cause}`);
  }
}

function readIfPossible(handle: Handle, control: ControlDescription): RawValue | undefined {
  try {
    return readControl(handle, control);
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

/** Sets controls, and keeps them set on cameras that forget. */
export class ControlSettings {
  /** What the user asked for, by control id. */
  readonly #wanted = new Map<number, RawValue>();
  /** What others had set before, for a camera that loses power. */
  readonly #found = new Map<number, RawValue>();

  /** Sets nothing unless every name and value is good. */
  set(handle: Handle, values: Readonly<Record<string, ControlSetting>>): void {
    if (Object.keys(values).length === 0) return;
    const controls = listControls(handle);
    const settings = Object.entries(values).map(([name, value]): Setting => {
      const control = findControl(controls, name, handle.path);
      if (control.flags & CTRL_FLAG.READ_ONLY) {
        throw new V4capError(
          "unsupported",
          `Cannot set ${name} on ${handle.path}: it is read-only`,
        );
      }
      const menu = isMenu(control) ? listMenu(handle, control) : undefined;
      return [control, parseControlValue(control, menu, value)];
    });
    // Switching an automatic function on hands its manual control over to it.
    for (const manual of controls) {
      const automatic = overrulerOf(controls, manual);
      if (settings.some(([control]) => control === automatic)) this.#wanted.delete(manual.id);
    }
    for (const setting of automaticFirst(settings)) {
      write(handle, controls, setting);
      if (isState(setting[0]) || setting[0].flags & CTRL_FLAG.VOLATILE) {
        this.#wanted.set(setting[0].id, setting[1]);
      }
    }
  }

  /** Sets again what the camera has forgotten. Gives a warning for each that does not hold. */
  enforce(handle: Handle): string[] {
    if (this.#wanted.size === 0) return [];
    const warnings = this.#rewrite(handle, this.#wanted);
    const controls = listControls(handle);
    for (const control of controls.filter(({ id }) => this.#wanted.has(id))) {
      const value = this.#wanted.get(control.id)!;
      const actual = readIfPossible(handle, control) ?? value;
      if (control.flags & CTRL_FLAG.INACTIVE) {
        warnings.push(
          `${control.name} is inactive, so it has no effect. ${overruled(controls, control)}`,
        );
      } else if (String(actual) !== String(value) && !(control.flags & CTRL_FLAG.VOLATILE)) {
        warnings.push(
          `${control.name} is ${actual}, not ${value}. ${overruled(controls, control)}`,
        );
      }
    }
    return warnings;
  }

  /** Notes every control that is off its default, whoever set it. */
  remember(handle: Handle): void {
    this.#found.clear();
    for (const control of listControls(handle)) {
      const isIdle = control.flags & (CTRL_FLAG.INACTIVE | CTRL_FLAG.VOLATILE);
      if (!isState(control) || isIdle || hasPayload(control)) continue;
      const value = readIfPossible(handle, control);
      if (typeof value !== "bigint" || value === control.default) continue;
      // Some cameras misreport their position, and would be sent to the end of their travel.
      const isOff = control.type === CTRL_TYPE.INTEGER &&
        (value < control.min || value > control.max);
      if (!isOff) this.#found.set(control.id, value);
    }
  }

  /** Brings a camera that was replugged back to where it was, as far as it allows. */
  restore(handle: Handle): void {
    this.#rewrite(handle, new Map([...this.#found, ...this.#wanted]));
  }

  /** Gives the failures. */
  #rewrite(handle: Handle, values: ReadonlyMap<number, RawValue>): string[] {
    const controls = listControls(handle);
    const settings = controls.filter(({ id }) => values.has(id))
      .map((control): Setting => [control, values.get(control.id)!]);
    return automaticFirst(settings).flatMap((setting) => {
      try {
        // Reading first would prove nothing: uvcvideo answers from a cache, not from the camera.
        write(handle, controls, setting);
        return [];
      } catch (error) {
        if (!(error instanceof V4capError)) throw error;
        const isSet = String(readIfPossible(handle, setting[0])) === String(setting[1]);
        return isSet ? [] : [messageOf(error)];
      }
    });
  }
}

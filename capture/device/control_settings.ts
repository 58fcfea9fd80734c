import { V4capError } from "../../base/errors.ts";
import { sleep } from "../../base/timer.ts";
import { SystemError } from "../../ffi/system.ts";
import { CTRL_FLAG, CTRL_TYPE } from "../../v4l2/abi.ts";
import {
  type Assignment,
  hasPayload,
  type RawValue,
  readControl,
} from "../../v4l2/control_values.ts";
import { type ControlDescription, isMenu, listControls, listMenu } from "../../v4l2/controls.ts";
import type { Handle } from "../../v4l2/handle.ts";
import { findControl, isPanOrTilt, isPosition, overrulerOf } from "./control_names.ts";
import { type ControlSetting, parseControlValue } from "./control_parsing.ts";
import { isState, overruled, writeAll } from "./control_writing.ts";

/** A motor is looked at this often. It rests after half a second, and is waited for for ten. */
const [MOTOR_LOOK_MS, MOTOR_REST_LOOKS, MOST_MOTOR_LOOKS] = [100, 5, 100];

function assignmentsOf(
  controls: readonly ControlDescription[],
  values: ReadonlyMap<number, RawValue>,
): Assignment[] {
  return controls.filter(({ id }) => values.has(id)).map((
    control,
  ) => [control, values.get(control.id)!]);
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
    const settings = Object.entries(values).map(([name, value]): Assignment => {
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
    const isGiven = (id: number): boolean => settings.some(([control]) => control.id === id);
    const otherHalf = settings.some(([control]) => isPanOrTilt(control))
      ? assignmentsOf(controls.filter((one) => isPanOrTilt(one) && !isGiven(one.id)), this.#wanted)
      : [];
    const failures = writeAll(handle, controls, [...settings, ...otherHalf]);
    for (const [control, value] of settings.filter((setting) => !failures.has(setting))) {
      if (isState(control) || control.flags & CTRL_FLAG.VOLATILE) {
        this.#wanted.set(control.id, value);
      }
    }
    for (const failure of failures.values()) throw failure;
  }

  /** Waits until the motors are where they were sent, or stand still. Warns of those that are not. */
  async untilMotorsRest(handle: Handle): Promise<string[]> {
    if (this.#wanted.size === 0) return [];
    const motors = listControls(handle).filter((one) =>
      isPosition(one) && !(one.flags & CTRL_FLAG.INACTIVE)
    );
    const seen: string[] = [];
    for (;; await sleep(MOTOR_LOOK_MS)) {
      const warnings = assignmentsOf(motors, this.#wanted).flatMap(([control, value]) => {
        const actual = readIfPossible(handle, control) ?? value;
        return actual === value ? [] : [`${control.name} stopped at ${actual}, not at ${value}`];
      });
      const isAtRest = seen.at(-MOTOR_REST_LOOKS) === warnings.join();
      if (warnings.length === 0 || isAtRest) return warnings;
      if (seen.push(warnings.join()) > MOST_MOTOR_LOOKS) return [];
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
      const mayDiffer = control.flags & CTRL_FLAG.VOLATILE || isPosition(control);
      if (control.flags & CTRL_FLAG.INACTIVE) {
        warnings.push(
          `${control.name} is inactive, so it has no effect. ${overruled(controls, control)}`,
        );
      } else if (String(actual) !== String(value) && !mayDiffer) {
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
    // Reading first would prove nothing: uvcvideo answers from a cache, not from the camera.
    return [...writeAll(handle, controls, assignmentsOf(controls, values))]
      .filter(([[control, value]]) => String(readIfPossible(handle, control)) !== String(value))
      .map(([, failure]) => failure.message);
  }
}

import { findControl } from "../capture/device/control_names.ts";
import type { ControlSetting } from "../capture/device/control_parsing.ts";
import { type Control, reportControl } from "../capture/device/control_report.ts";
import { ControlSettings } from "../capture/device/control_settings.ts";
import { Waiter } from "../capture/queue/waiter.ts";
import { POLL } from "../ffi/abi.ts";
import { EVENT } from "../v4l2/abi.ts";
import { type ControlDescription, listControls } from "../v4l2/controls.ts";
import { subscribe, takeEvents } from "../v4l2/events.ts";
import type { Handle } from "../v4l2/handle.ts";

/** How often controls are read to find changes that no event announces. */
const LOOK_MS = 500;

function named(handle: Handle, names: readonly string[]): ControlDescription[] {
  const all = listControls(handle);
  return names.length === 0 ? all : names.map((name) => findControl(all, name, handle.path));
}

/** Sets `values`, and gives the controls in `names`, or all, as they are then. */
export async function applyControls(
  handle: Handle,
  names: readonly string[],
  values: Readonly<Record<string, ControlSetting>>,
  warn: (message: string) => void,
): Promise<Control[]> {
  const before = named(handle, names).map((control) => reportControl(handle, control));
  const settings = new ControlSettings();
  settings.set(handle, values);
  // There is nothing to read back from a button, and pressing it may have reset the device.
  const hasState = before.some(({ flags }) => !flags.includes("write-only"));
  if (Object.keys(values).length === 0 || !hasState) return before;
  for (const message of settings.enforce(handle)) warn(message);
  for (const message of await settings.untilMotorsRest(handle)) warn(message);
  return named(handle, names).map((control) => reportControl(handle, control));
}

/** Gives each control in `names`, or each of all, whenever it changes. */
export async function* watchControls(
  handle: Handle,
  names: readonly string[],
  signal: AbortSignal,
): AsyncGenerator<Control, void, undefined> {
  const watched = named(handle, names);
  const silent = watched.filter(({ id }) => !subscribe(handle, EVENT.CTRL, id)).map(({ id }) => id);
  const stateOf = (control: Control): string => Deno.inspect(control, { iterableLimit: Infinity });
  const states = new Map(
    watched.map((control) => [control.id, stateOf(reportControl(handle, control))]),
  );
  // Drivers without events answer every poll with an error at once.
  const waiter = new Waiter(handle, LOOK_MS / 5);
  const wake = (): void => waiter.wake();
  signal.addEventListener("abort", wake);
  try {
    while (!signal.aborted) {
      const announced: number[] = [];
      await waiter.wait(POLL.PRI, LOOK_MS * 1000, () => {
        return announced.push(...takeEvents(handle).map(({ id }) => id)) > 0;
      });
      // Listing them again is also what fails once the device is unplugged.
      for (const description of named(handle, names)) {
        const { id } = description;
        if (!announced.includes(id) && !silent.includes(id)) continue;
        const control = reportControl(handle, description);
        const isPress = control.type === "button" && announced.includes(id);
        if (isPress || states.get(id) !== stateOf(control)) yield control;
        states.set(id, stateOf(control));
      }
    }
  } finally {
    signal.removeEventListener("abort", wake);
    waiter.close();
  }
}

import { POLL } from "../../ffi/abi.ts";
import { EVENT } from "../../v4l2/abi.ts";
import { subscribe, takeEvents, unsubscribeAll } from "../../v4l2/events.ts";
import type { Handle } from "../../v4l2/handle.ts";
import { LONGEST_POLL_US, Waiter } from "../queue/waiter.ts";

/**
 * Calls `onChange` when a bridge announces a new source, which it does on its sub-device and not on
 * the video node. Gives the function that ends the watch.
 */
export function watchSensor(sensor: Handle, onChange: () => void): () => Promise<void> {
  if (!subscribe(sensor, EVENT.SOURCE_CHANGE)) return () => Promise.resolve();
  const waiter = new Waiter(sensor);
  let isWatching = true;
  const ask = (): boolean => {
    const hasChanged = takeEvents(sensor).some(({ type }) => type === EVENT.SOURCE_CHANGE);
    if (hasChanged) onChange();
    return hasChanged;
  };
  const watching = (async (): Promise<void> => {
    while (isWatching) await waiter.wait(POLL.PRI, LONGEST_POLL_US, ask);
    waiter.close();
    unsubscribeAll(sensor);
  })();
  return () => {
    isWatching = false;
    waiter.wake();
    return watching;
  };
}

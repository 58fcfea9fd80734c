import { monotonicUs } from "../../ffi/clock.ts";
import type { Poller } from "../../ffi/system.ts";
import type { Handle } from "../../v4l2/handle.ts";

/** How soon a wait notices that it is no longer wanted. */
const SLICE_MS = 100;
/** The pause when `poll` reports a descriptor ready that then gives nothing. */
const BACK_OFF_MS = 5;

/** Waits for one side of a device, one wait at a time. */
export class Readiness {
  readonly #poller: Poller;
  readonly #events: number;

  constructor(handle: Handle, events: number) {
    this.#poller = handle.system.poller(handle.fd);
    this.#events = events;
  }

  /** What `attempt` gives once it gives something; `undefined` if `givesUp` says so before. */
  async until<T>(
    attempt: () => T | undefined,
    givesUp: (waitedUs: number) => boolean,
  ): Promise<T | undefined> {
    const startUs = monotonicUs();
    let result = attempt();
    while (result === undefined) {
      const ready = await this.#poller.wait(this.#events, SLICE_MS);
      result = attempt();
      if (result !== undefined || givesUp(monotonicUs() - startUs)) break;
      if (ready) await new Promise((resolve) => setTimeout(resolve, BACK_OFF_MS));
    }
    return result;
  }

  /** Has a pending wait ask `givesUp` now. */
  wake(): void {
    this.#poller.wake();
  }

  close(): void {
    this.#poller.close();
  }
}

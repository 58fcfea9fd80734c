import type { Pending } from "../../base/pending.ts";
import type { Packet } from "../../media/containers/track.ts";

/** A packet on its way into a file. */
export interface Shot {
  readonly packet: Packet;
  /** On the run's timeline. */
  readonly timeUs: number;
  readonly utc: string;
  /** Whether frames are known to be missing just before this one. */
  readonly followsGap: boolean;
  /** Gives back the memory that the packet borrows. It may be called more than once. */
  readonly release: () => void;
}

/** Puts shots into files. Its calls come one at a time. */
export interface Writer {
  /** Bytes handed over so far. */
  readonly bytes: number;
  /** Bytes that it has taken and not yet written. */
  readonly waiting: number;
  /** How long it can do without the event loop, once its last `write` is done. */
  readonly idleUs: number;
  /** Takes a shot, and releases it in time. */
  write(shot: Shot): Pending;
  finish(): Promise<void>;
}

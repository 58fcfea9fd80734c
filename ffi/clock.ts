import { CLOCK } from "./abi.ts";
import { hasLibc, libc } from "./libc.ts";

const timespec = new Uint8Array(new ArrayBuffer(16));
const words = new Uint32Array(timespec.buffer);
let native: boolean | undefined;

function read(clock: number): number {
  libc().clock_gettime(clock, timespec);
  return (words[1]! * 2 ** 32 + words[0]!) * 1e6 + Math.floor(words[2]! / 1000);
}

/** `CLOCK_MONOTONIC`, which drivers stamp with. Without libc, a steady clock of the process. */
export function monotonicUs(): number {
  native ??= hasLibc();
  return native ? read(CLOCK.MONOTONIC) : Math.floor(performance.now() * 1000);
}

/** The wall clock, since 1970. */
export function realtimeUs(): number {
  native ??= hasLibc();
  return native ? read(CLOCK.REALTIME) : Date.now() * 1000;
}

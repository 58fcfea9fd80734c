import { ERRNO } from "../ffi/abi.ts";
import { SystemError } from "../ffi/system.ts";

/** Fails the current system call, as a driver's `return -EINVAL` does. */
export function refuse(errno: keyof typeof ERRNO): never {
  throw new SystemError("the virtual camera", ERRNO[errno]);
}

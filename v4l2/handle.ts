import { ERRNO, O } from "../ffi/abi.ts";
import { type System, SystemError } from "../ffi/system.ts";
import { IOCTL } from "./abi.ts";
import { nameOf, type Struct, type StructLayout } from "./struct.ts";

export type IoctlName = keyof typeof IOCTL;

/** Gets a line for each call on a device. */
export type Trace = (line: string) => void;

/** What drivers answer for an optional ioctl that they, or the current input, lack. */
const ABSENT: readonly number[] = [ERRNO.ENOTTY, ERRNO.EINVAL, ERRNO.ENODATA];

/** What an unplugged device answers. */
export const GONE: readonly number[] = [ERRNO.ENODEV, ERRNO.ENXIO, ERRNO.ESHUTDOWN];

/** No list of a sound driver is longer; a broken one may never end its own. */
const LONGEST_LIST = 4096;

export function errnoName(errno: number): string {
  return nameOf(ERRNO, errno) ?? `errno ${errno}`;
}

/** Whether `error` is a failed call with one of these errnos. */
export function failedWith(error: unknown, ...errnos: number[]): error is SystemError {
  return error instanceof SystemError && errnos.includes(error.errno);
}

/** Makes a second attempt where a USB camera fumbled the first, as some do just after waking. */
export function withSecondTry<T>(attempt: () => T, between?: () => void): T {
  try {
    return attempt();
  } catch (error) {
    if (!failedWith(error, ERRNO.EIO, ERRNO.EPROTO)) throw error;
    between?.();
    return attempt();
  }
}

/** An open descriptor, and the system that it belongs to. */
export class Handle {
  #fd: number;

  constructor(
    readonly system: System,
    readonly path: string,
    fd: number,
    readonly trace: Trace | undefined,
  ) {
    this.#fd = fd;
  }

  /** Never blocking: a blocked call on an unplugged device may not return. */
  static open(system: System, path: string, trace?: Trace, access: number = O.RDWR): Handle {
    const fd = system.open(path, access | O.NONBLOCK | O.CLOEXEC | O.NOCTTY);
    if (fd < 0) throw new SystemError("open", -fd);
    return new Handle(system, path, fd, trace);
  }

  get fd(): number {
    return this.#fd;
  }

  /** The call's result, or a negative errno. */
  attempt(request: IoctlName, argument: Uint8Array): number {
    return this.#traced(request, this.system.ioctl(this.#fd, IOCTL[request], argument));
  }

  /** Throws a `SystemError` on failure. */
  call<L extends StructLayout>(request: IoctlName, argument: Struct<L>): Struct<L> {
    const result = this.attempt(request, argument.bytes);
    if (result < 0) throw new SystemError(request, -result);
    return argument;
  }

  /** Like `call`, but `undefined` where the driver lacks the ioctl. */
  optional<L extends StructLayout>(request: IoctlName, argument: Struct<L>): Struct<L> | undefined {
    const result = this.attempt(request, argument.bytes);
    if (result >= 0) return argument;
    if (ABSENT.includes(-result)) return undefined;
    throw new SystemError(request, -result);
  }

  /**
   * For a question that capture can do without: `undefined` on any failure but unplugging.
   * uvcvideo passes some on to the camera, whose firmware may fail them with any errno.
   */
  inquire<L extends StructLayout>(request: IoctlName, argument: Struct<L>): Struct<L> | undefined {
    const result = this.attempt(request, argument.bytes);
    if (GONE.includes(-result)) throw new SystemError(request, -result);
    return result < 0 ? undefined : argument;
  }

  /** The answers of an enumerating ioctl, from index 0 until it refuses. */
  list<L extends StructLayout>(
    request: IoctlName,
    argumentFor: (index: number) => Struct<L>,
  ): Struct<L>[] {
    const items: Struct<L>[] = [];
    while (items.length < LONGEST_LIST) {
      const item = this.inquire(request, argumentFor(items.length));
      if (!item) break;
      items.push(item);
    }
    return items;
  }

  read(into: Uint8Array): number {
    return this.#traced("read", this.system.read(this.#fd, into));
  }

  write(bytes: Uint8Array): number {
    return this.#traced("write", this.system.write(this.#fd, bytes));
  }

  close(): void {
    if (this.#fd >= 0) this.system.close(this.#fd);
    this.#fd = -1;
  }

  #traced(call: string, result: number): number {
    this.trace?.(`${this.path}: ${call} = ${result < 0 ? errnoName(-result) : result}`);
    return result;
  }
}

/** The layout of an ioctl's argument that is a plain `int`. */
export const INT = { size: 4, fields: { value: { offset: 0, size: 4, signed: true } } } as const;

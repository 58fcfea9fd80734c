/** A block of memory that a device fills or reads. */
export interface Memory {
  readonly length: number;
  /** Where it starts, for `USERPTR`. */
  readonly address: bigint;
  /** For a look that is over before anybody else runs. Keep nothing of it. */
  readonly bytes: Uint8Array;
  /** The memory itself, not a copy, until `recall`. */
  lend(): ArrayBuffer;
  /** Detaches what was lent, so that it cannot show what the device writes next. */
  recall(lent: ArrayBuffer): void;
  /** Only once all that was lent is recalled. */
  free(): void;
}

/** Waits on one descriptor, one wait at a time. */
export interface Poller {
  /** Resolves to the events that are ready; to 0 after the timeout or a `wake`. */
  wait(events: number, timeoutMs: number): Promise<number>;
  wake(): void;
  /** Only once no wait is pending. */
  close(): void;
}

/** A call that failed. */
export class SystemError extends Error {
  constructor(readonly call: string, readonly errno: number) {
    super(`${call} failed with errno ${errno}`);
  }
}

/**
 * The system calls that a camera stands behind: the kernel's, or the virtual camera's.
 * Calls that return a number give a negative errno on failure; the others throw a `SystemError`.
 */
export interface System {
  open(path: string, flags: number): number;
  close(fd: number): void;
  ioctl(fd: number, request: number, argument: Uint8Array): number;
  read(fd: number, into: Uint8Array): number;
  write(fd: number, bytes: Uint8Array): number;
  poller(fd: number): Poller;
  map(fd: number, length: number, offset: number): Memory;
  /** Page-aligned memory of our own. */
  allocate(length: number): Memory;
  /** A descriptor of memory that cannot shrink, as `udmabuf` requires. */
  sealedMemoryFile(length: number): number;
  /** For a pointer inside an ioctl's argument. The caller keeps `bytes` alive. */
  addressOf(bytes: Uint8Array): bigint;
}

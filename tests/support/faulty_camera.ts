// The virtual camera with a test's own faults between it and the code under test.

import assert from "node:assert/strict";
import { OpenCamera } from "../../jobs/camera.ts";
import { parseOpenOptions } from "../../jobs/options.ts";
import { ERRNO } from "../../ffi/abi.ts";
import { SystemError } from "../../ffi/system.ts";
import { watch } from "../../mod.ts";
import { IOCTL, v4l2_buffer, v4l2_plane } from "../../v4l2/abi.ts";
import { nameOf, Struct } from "../../v4l2/struct.ts";
import { VirtualSystem } from "../../virtual/system.ts";

/** The virtual camera's quickest mode. */
export const FAST = { size: "160x120", fps: 400 };

/**
 * Counts what is taken from a system and not given back, and lets a test interfere.
 *
 * `before(call, argument)` may give an errno's name to fail the call, or 0 to swallow it.
 * `after(call, argument)` may change what an ioctl answered.
 * `frame({ n, buffer, planes, stamp, micros })` may change a dequeued buffer, or give "lose".
 */
export class FaultySystem {
  descriptors = new Set();
  blocks = 0;
  pollers = 0;
  calls = [];
  frames = 0;
  #pointers = new Map();

  constructor(faults = {}, inner = new VirtualSystem()) {
    this.faults = faults;
    this.inner = inner;
  }

  get leaks() {
    return { descriptors: this.descriptors.size, blocks: this.blocks, pollers: this.pollers };
  }

  count(call) {
    return this.calls.filter((name) => name === call).length;
  }

  #fault(call, argument) {
    if (this.calls.length < 100_000) this.calls.push(call);
    const errno = this.faults.before?.(call, argument, this);
    return typeof errno === "string" ? -ERRNO[errno] : errno === 0 ? 0 : undefined;
  }

  #orThrow(call) {
    const result = this.#fault(call);
    if (result) throw new SystemError(call, -result);
  }

  #taken(fd) {
    if (fd >= 0) this.descriptors.add(fd);
    return fd;
  }

  #counted(memory) {
    this.blocks++;
    return {
      length: memory.length,
      address: memory.address,
      get bytes() {
        return memory.bytes;
      },
      lend: () => memory.lend(),
      recall: (lent) => memory.recall(lent),
      free: () => (this.blocks--, memory.free()),
    };
  }

  open(path, flags) {
    return this.#fault("open", path) ?? this.#taken(this.inner.open(path, flags));
  }

  close(fd) {
    if (!this.descriptors.delete(fd)) throw new Error(`Descriptor ${fd} is closed twice`);
    this.inner.close(fd);
  }

  ioctl(fd, request, argument) {
    const call = nameOf(IOCTL, request).replace("VIDIOC_", "");
    const asked = argument.slice();
    const result = this.#fault(call, argument) ?? this.inner.ioctl(fd, request, argument);
    if (result < 0) return result;
    const words = new Int32Array(argument.buffer, argument.byteOffset, argument.length >> 2);
    if (call === "DMA_HEAP_IOCTL_ALLOC") this.#taken(words[2]);
    if (call === "EXPBUF") this.#taken(words[4]);
    if (call === "UDMABUF_CREATE") this.#taken(result);
    if (call === "DQBUF" && this.#spoil(argument) === "lose") {
      this.inner.ioctl(fd, IOCTL.VIDIOC_QBUF, this.#lastQueued.get(words[0]).restore());
      argument.set(asked);
      return this.ioctl(fd, request, argument);
    }
    if (call === "QBUF" && this.faults.frame) this.#rememberQueued(words[0], asked);
    this.faults.after?.(call, argument, this);
    return result;
  }

  #lastQueued = new Map();

  #planesOf(argument) {
    return this.#pointers.get(new Struct(v4l2_buffer, argument).getBig("m.planes"));
  }

  #rememberQueued(index, argument) {
    const planes = this.#planesOf(argument);
    const saved = planes.slice();
    this.#lastQueued.set(index, { restore: () => (planes.set(saved), argument) });
  }

  #spoil(argument) {
    const n = this.frames++;
    if (!this.faults.frame) return undefined;
    const buffer = new Struct(v4l2_buffer, argument);
    const planes = [0, 1].map((i) =>
      new Struct(v4l2_plane, this.#planesOf(argument).subarray(i * v4l2_plane.size))
    );
    const stamp = (micros) =>
      buffer.set({
        "timestamp.tv_sec": Math.floor(micros / 1e6),
        "timestamp.tv_usec": (micros % 1e6 + 1e6) % 1e6,
      });
    const micros = buffer.get("timestamp.tv_sec") * 1e6 + buffer.get("timestamp.tv_usec");
    return this.faults.frame({ n, buffer, planes, stamp, micros });
  }

  read(fd, into) {
    const most = this.faults.readSize?.() ?? Infinity;
    return this.#fault("read") ??
      this.inner.read(fd, into.subarray(0, Math.min(most, into.length)));
  }

  poller(fd) {
    this.#orThrow("poller");
    const poller = this.inner.poller(fd);
    this.pollers++;
    return {
      wait: async (...args) => await poller.wait(...args) | (this.faults.ready?.() ?? 0),
      wake: () => poller.wake(),
      close: () => (this.pollers--, poller.close()),
    };
  }

  map(...args) {
    this.#orThrow("map");
    return this.#counted(this.inner.map(...args));
  }

  allocate(length) {
    this.#orThrow("allocate");
    return this.#counted(this.inner.allocate(length));
  }

  sealedMemoryFile(length) {
    this.#orThrow("sealedMemoryFile");
    return this.#taken(this.inner.sealedMemoryFile(length));
  }

  addressOf(bytes) {
    const address = this.inner.addressOf(bytes);
    this.#pointers.set(address, bytes);
    return address;
  }
}

export const NO_LEAKS = { descriptors: 0, blocks: 0, pollers: 0 };

export function openOn(system, options = {}, path = "virtual") {
  return new OpenCamera({ system, path, trace: undefined }, parseOpenOptions(options));
}

/** A plugin that keeps what the log would hold. */
export function recorder() {
  const seen = { frames: [], events: [], summary: undefined, stream: undefined };
  const plugin = {
    start: (stream) => void (seen.stream = stream),
    logged: (record) => void seen.frames.push({ ...record }),
    event: (event) => void seen.events.push(event),
    stop: (summary) => void (seen.summary = summary),
  };
  const named = (name) => seen.events.filter(({ event }) => event === name);
  return Object.assign(seen, { plugin, named });
}

/** The error that `action` fails with. */
export async function failureOf(action) {
  try {
    await action();
  } catch (error) {
    return error;
  }
  throw new Error(`Expected to fail: ${action}`);
}

/** Watches a faulty camera. Gives what the log would hold, with the error if the run failed. */
export async function watched(faults, options = {}) {
  const system = new FaultySystem(faults);
  const seen = recorder();
  const error = await Promise.try(async () => {
    await using camera = openOn(system, { ...FAST, ...options });
    await watch(camera, {
      frames: options.frames ?? 8,
      plugins: [...options.plugins ?? [], seen.plugin],
    });
  }).catch((error) => error);
  assert.deepEqual(system.leaks, NO_LEAKS);
  return { ...seen, error, system };
}

/** Faults: these calls always fail. */
export const failing = (errno, ...calls) => ({
  before: (call) => calls.includes(call) ? errno : undefined,
});

/** Faults: `edit` changes what an ioctl answers. */
export const editing = (name, layout, edit) => ({
  after: (call, argument) => call === name && edit(new Struct(layout, argument)),
});

// The ioctls that pass a v4l2_buffer. They run for every frame, so one struct is reused and its
// fields are read at fixed offsets.

import { SystemError } from "../ffi/system.ts";
import { BUF_FLAG, MEMORY, TC, v4l2_buffer, v4l2_plane, VIDEO } from "./abi.ts";
import { isMultiPlanar, isOutput } from "./capabilities.ts";
import type { Handle } from "./handle.ts";
import { Struct } from "./struct.ts";

/** One plane, as the driver and we tell each other about it. */
export interface PlaneState {
  length: number;
  /** Includes `dataOffset`. */
  bytesUsed: number;
  dataOffset: number;
  /** For `USERPTR`. */
  address: bigint;
  /** For `DMABUF`. */
  fd: number;
}

/** One buffer, likewise. */
export interface BufferState {
  readonly index: number;
  readonly planes: readonly PlaneState[];
  /** `BUF_FLAG` bits. */
  flags: number;
  /** A `FIELD` code. */
  field: number;
  sequence: number | null;
  timestampUs: number | null;
  timecode: string | undefined;
}

const BUFFER = v4l2_buffer.fields;
const PLANE = v4l2_plane.fields;

export class Exchange {
  readonly #buffer = new Struct(v4l2_buffer);
  readonly #words = new Uint32Array(this.#buffer.bytes.buffer);
  readonly #planes = new Uint8Array(new ArrayBuffer(VIDEO.MAX_PLANES * v4l2_plane.size));
  readonly #planeWords = new Uint32Array(this.#planes.buffer);
  /** The struct with only the fields that never change, so that reserved ones are zero. */
  readonly #blank: Uint32Array;
  readonly #isMultiPlanar: boolean;

  constructor(
    readonly handle: Handle,
    readonly type: number,
    readonly memory: number,
    readonly planeCount: number,
  ) {
    this.#isMultiPlanar = isMultiPlanar(type);
    this.#buffer.set({ type, memory });
    if (this.#isMultiPlanar) {
      this.#buffer.set({ "m.planes": handle.system.addressOf(this.#planes), length: planeCount });
    }
    this.#blank = this.#words.slice();
  }

  /** Where each plane can be mapped, and the buffer's flags. */
  query(index: number): { flags: number; planes: { offset: number; length: number }[] } {
    this.#reset(index);
    const buffer = this.handle.call("VIDIOC_QUERYBUF", this.#buffer);
    const planes = Array.from({ length: this.planeCount }, (_, position) => {
      if (!this.#isMultiPlanar) {
        return { offset: buffer.get("m.offset"), length: buffer.get("length") };
      }
      const plane = this.#plane(position);
      return { offset: plane.get("m.mem_offset"), length: plane.get("length") };
    });
    return { flags: buffer.get("flags"), planes };
  }

  /** `EINVAL`: the memory does not suit. `EIO`: the queue has failed. */
  submit(request: "VIDIOC_QBUF" | "VIDIOC_PREPARE_BUF", buffer: BufferState, flags: number): void {
    this.#reset(buffer.index);
    this.#words[BUFFER.flags.offset / 4] = flags;
    if (this.memory !== MEMORY.MMAP) this.#describeMemory(buffer.planes);
    if (isOutput(this.type)) this.#describeContent(buffer);
    const result = this.handle.attempt(request, this.#buffer.bytes);
    if (result < 0) throw new SystemError(request, -result);
  }

  /**
   * The index of a finished buffer, or a negative errno. `EAGAIN`: none yet. `EPIPE`: the last has
   * been. `EIO`: a passing fault or a failed queue. `ENODEV`: unplugged.
   */
  dequeue(): number {
    this.#reset(0);
    const result = this.handle.attempt("VIDIOC_DQBUF", this.#buffer.bytes);
    return result < 0 ? result : this.#words[BUFFER.index.offset / 4]!;
  }

  /** Copies out what the last `dequeue` told. Sizes are as the driver gave them, unchecked. */
  readInto(buffer: BufferState): void {
    const words = this.#words;
    buffer.flags = words[BUFFER.flags.offset / 4]!;
    buffer.field = words[BUFFER.field.offset / 4]!;
    buffer.sequence = words[BUFFER.sequence.offset / 4]!;
    buffer.timestampUs = this.#int64(BUFFER["timestamp.tv_sec"].offset) * 1e6 +
      this.#int64(BUFFER["timestamp.tv_usec"].offset);
    buffer.timecode = buffer.flags & BUF_FLAG.TIMECODE ? this.#timecode() : undefined;
    if (!this.#isMultiPlanar) {
      buffer.planes[0]!.bytesUsed = words[BUFFER.bytesused.offset / 4]!;
      return;
    }
    buffer.planes.forEach((plane, position) => {
      const start = position * v4l2_plane.size;
      plane.bytesUsed = this.#planeWords[(start + PLANE.bytesused.offset) / 4]!;
      plane.dataOffset = this.#planeWords[(start + PLANE.data_offset.offset) / 4]!;
    });
  }

  #reset(index: number): void {
    this.#words.set(this.#blank);
    this.#words[BUFFER.index.offset / 4] = index;
    if (this.#isMultiPlanar) this.#planeWords.fill(0);
  }

  #plane(position: number): Struct<typeof v4l2_plane> {
    return new Struct(v4l2_plane, this.#planes.subarray(position * v4l2_plane.size));
  }

  #describeMemory(planes: readonly PlaneState[]): void {
    planes.forEach(({ length, address, fd }, position) => {
      const place = this.memory === MEMORY.USERPTR ? { "m.userptr": address } : { "m.fd": fd };
      (this.#isMultiPlanar ? this.#plane(position) : this.#buffer).set({ length, ...place });
    });
  }

  #describeContent({ planes, field, timestampUs }: BufferState): void {
    this.#buffer.set({
      field,
      "timestamp.tv_sec": Math.floor((timestampUs ?? 0) / 1e6),
      "timestamp.tv_usec": (timestampUs ?? 0) % 1e6,
    });
    planes.forEach(({ bytesUsed: bytesused, dataOffset: data_offset }, position) => {
      if (this.#isMultiPlanar) this.#plane(position).set({ bytesused, data_offset });
      else this.#buffer.set({ bytesused });
    });
  }

  #int64(offset: number): number {
    return (this.#words[offset / 4 + 1]! | 0) * 2 ** 32 + this.#words[offset / 4]!;
  }

  #timecode(): string {
    const [hours, minutes, seconds, frames] = (["hours", "minutes", "seconds", "frames"] as const)
      .map((part) => String(this.#buffer.get(`timecode.${part}`)).padStart(2, "0"));
    const separator = this.#buffer.get("timecode.flags") & TC.FLAG_DROPFRAME ? ";" : ":";
    return `${hours}:${minutes}:${seconds}${separator}${frames}`;
  }
}

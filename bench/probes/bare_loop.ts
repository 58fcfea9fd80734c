// The least that a Deno program can do to save frames: no checks, no times, no container.
// It shows how much of a figure is the runtime's and the camera's.
//
//   bare_loop DEVICE FRAMES FILE

import { MAP, O, POLL, PROT } from "../../ffi/abi.ts";
import { BUF_TYPE, IOCTL, MEMORY, v4l2_buffer } from "../../v4l2/abi.ts";

const BUFFERS = 6;

const { open, ioctl, mmap, poll } = Deno.dlopen("", {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "u32", "buffer"], result: "i32" },
  mmap: { parameters: ["pointer", "usize", "i32", "i32", "i32", "i64"], result: "pointer" },
  poll: { parameters: ["buffer", "usize", "i32"], result: "i32" },
}).symbols;

const [device, frames, path] = Deno.args;
const fd = open(new TextEncoder().encode(`${device}\0`), O.RDWR | O.NONBLOCK);
ioctl(fd, IOCTL.VIDIOC_REQBUFS, Uint32Array.of(BUFFERS, BUF_TYPE.VIDEO_CAPTURE, MEMORY.MMAP, 0, 0));

const buffer = new Uint32Array(v4l2_buffer.size / 4);
const at = (field: keyof typeof v4l2_buffer.fields): number => v4l2_buffer.fields[field].offset / 4;
buffer[at("type")] = BUF_TYPE.VIDEO_CAPTURE;
buffer[at("memory")] = MEMORY.MMAP;
const mappings = Array.from({ length: BUFFERS }, (_, index) => {
  buffer[at("index")] = index;
  ioctl(fd, IOCTL.VIDIOC_QUERYBUF, buffer);
  const [length, offset] = [buffer[at("length")]!, buffer[at("m.offset")]!];
  const address = mmap(null, BigInt(length), PROT.READ, MAP.SHARED, fd, BigInt(offset));
  ioctl(fd, IOCTL.VIDIOC_QBUF, buffer);
  return new Uint8Array(Deno.UnsafePointerView.getArrayBuffer(address!, length));
});

ioctl(fd, IOCTL.VIDIOC_STREAMON, Uint32Array.of(BUF_TYPE.VIDEO_CAPTURE));
const file = Deno.openSync(path!, { write: true, createNew: true });
const descriptor = Int32Array.of(fd, POLL.IN);
for (let left = Number(frames); left > 0; left--) {
  poll(descriptor, 1n, -1);
  ioctl(fd, IOCTL.VIDIOC_DQBUF, buffer);
  file.writeSync(mappings[buffer[at("index")]!]!.subarray(0, buffer[at("bytesused")]));
  ioctl(fd, IOCTL.VIDIOC_QBUF, buffer);
}
Deno.exit(0);

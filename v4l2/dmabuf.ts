import { V4capError } from "../base/errors.ts";
import { ERRNO, O } from "../ffi/abi.ts";
import { SystemError } from "../ffi/system.ts";
import {
  DMA_BUF_SYNC,
  dma_buf_sync,
  dma_heap_allocation_data,
  udmabuf_create,
  UDMABUF_FLAGS,
} from "./abi.ts";
import { errnoName, Handle } from "./handle.ts";
import { Struct } from "./struct.ts";

/** The largest page of either architecture: `udmabuf` takes whole pages only. */
const PAGE = 65_536;

function fromHeap(heap: Handle, length: number): number {
  const request = Struct.of(dma_heap_allocation_data, {
    len: length,
    fd_flags: O.RDWR | O.CLOEXEC,
  });
  return heap.call("DMA_HEAP_IOCTL_ALLOC", request).get("fd");
}

function fromMemoryFile(udmabuf: Handle, length: number): number {
  const size = Math.ceil(length / PAGE) * PAGE;
  const memfd = udmabuf.system.sealedMemoryFile(size);
  const request = Struct.of(udmabuf_create, { memfd, size, flags: UDMABUF_FLAGS.CLOEXEC });
  const fd = udmabuf.attempt("UDMABUF_CREATE", request.bytes);
  udmabuf.system.close(memfd);
  if (fd < 0) throw new SystemError("UDMABUF_CREATE", -fd);
  return fd;
}

const ALLOCATORS = [
  { path: "/dev/dma_heap/system", access: O.RDONLY, allocate: fromHeap },
  { path: "/dev/udmabuf", access: O.RDWR, allocate: fromMemoryFile },
];

/** A new DMA buffer for `device`, from the first allocator that works. */
export function allocateDmabuf(device: Handle, length: number): number {
  const failures: string[] = [];
  for (const { path, access, allocate } of ALLOCATORS) {
    let allocator: Handle | undefined;
    try {
      allocator = Handle.open(device.system, path, device.trace, access);
      return allocate(allocator, length);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      const isMissing = error.errno === ERRNO.ENOENT;
      failures.push(`${path} ${isMissing ? "is missing" : `gives ${errnoName(error.errno)}`}`);
    } finally {
      allocator?.close();
    }
  }
  throw new V4capError(
    "unsupported",
    `Cannot allocate dmabuf buffers for ${device.path}: ${failures.join(" and ")}. ` +
      "Use --io mmap, or a kernel with CONFIG_DMABUF_HEAPS_SYSTEM or CONFIG_UDMABUF",
  );
}

/** Opens or closes a stretch in which the CPU uses a DMA buffer, so that caches agree. */
export function syncDmabuf(device: Handle, fd: number, edge: "START" | "END"): void {
  const request = Struct.of(dma_buf_sync, { flags: DMA_BUF_SYNC[edge] | DMA_BUF_SYNC.RW });
  const dmabuf = new Handle(device.system, `dmabuf ${fd}`, fd, device.trace);
  while (dmabuf.attempt("DMA_BUF_IOCTL_SYNC", request.bytes) === -ERRNO.EAGAIN);
}

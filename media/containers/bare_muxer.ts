import { scanH264 } from "../h264.ts";
import type { Muxer, Packet } from "./track.ts";

/** Frames end to end with nothing around them: `.raw`, `.mjpeg`, `.h264`, and stills in a pipe. */
export class BareMuxer implements Muxer {
  readonly #parameterSets = new ParameterSets();

  add(packet: Packet): [readonly Uint8Array[]] {
    return [this.#parameterSets.ahead(packet)];
  }
}

/** Sees to it that a file has H.264 headers before the pictures that need them. */
export class ParameterSets {
  #written: Uint8Array | undefined;

  /** The packet's parts, behind the headers if neither it nor the file has those. */
  ahead({ track, parts }: Packet): readonly Uint8Array[] {
    const headers = track.kind === "video" && track.headers;
    if (!headers || headers === this.#written) return parts;
    const isNew = headers.join() !== this.#written?.join();
    this.#written = headers;
    const own = scanH264(parts[0]!);
    return isNew && !(own?.sps.length && own.pps.length) ? [headers, ...parts] : parts;
  }
}

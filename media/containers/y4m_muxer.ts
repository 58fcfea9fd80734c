import {
  type FileInfo,
  firstField,
  type Muxer,
  type Packet,
  type Records,
  type VideoTrack,
} from "./track.ts";

/** The fourcc and the Y4M tag of each planar layout. */
export const PLANAR_FORMATS = {
  "420": { format: "YU12", tag: "420jpeg" },
  "422": { format: "422P", tag: "422" },
  "444": { format: "YM24", tag: "444" },
  "mono": { format: "GREY", tag: "mono" },
} as const;

const FPS_WHEN_UNKNOWN = 30;
/** Room for the longest rate, so that the header can be rewritten in place. */
const RATE_CHARACTERS = 13;
/** A pause this long is a gap, even if no frame was counted as lost. */
const PAUSE_US = 1e6;

const encoder = new TextEncoder();
const FRAME = encoder.encode("FRAME\n");

/**
 * YUV4MPEG2 has a rate and no times. To last as long as the event did, the picture before a gap is
 * repeated, and a camera that proves slower than it said gets its real rate into the header.
 */
export class Y4mMuxer implements Muxer {
  readonly #track: VideoTrack;
  readonly #fps: number | null;
  readonly #startUs: number;
  #previous: readonly Uint8Array[] | undefined;
  #previousUs = 0;
  #frames = 0;
  #steadyUs = 0;
  #steadyIntervals = 0;

  constructor({ tracks: [track], startUs }: FileInfo) {
    this.#track = track;
    this.#fps = track.fps;
    this.#startUs = startUs;
  }

  add({ parts, timeUs: onRunUs, followsGap }: Packet): Records {
    const timeUs = onRunUs - this.#startUs;
    const repeats = this.#previous ? Math.max(0, this.#missingBefore(timeUs, followsGap)) : 0;
    const before: Records = this.#previous
      ? Array(repeats).fill(this.#previous)
      : [[header(this.#track, this.#fps ?? FPS_WHEN_UNKNOWN)]];
    this.#previousUs = timeUs;
    this.#frames += repeats + 1;
    this.#previous = [FRAME, ...parts];
    return [...before, this.#previous];
  }

  #missingBefore(timeUs: number, followsGap: boolean): number {
    const elapsed = timeUs - this.#previousUs;
    const nominal = 1e6 / (this.#fps ?? FPS_WHEN_UNKNOWN);
    const measured = this.#steadyUs / this.#steadyIntervals;
    const isOwnPace = this.#fps === null ? measured > 1000 : measured > 1.1 * nominal;
    const interval = isOwnPace ? measured : nominal;
    if (followsGap || elapsed > Math.max(PAUSE_US, 4 * interval)) {
      return Math.round(elapsed / interval) - 1;
    }
    this.#steadyUs += elapsed;
    this.#steadyIntervals++;
    return 0;
  }

  finish(): { tail: []; patches: Map<number, Uint8Array> } {
    const patches = new Map<number, Uint8Array>();
    const intervals = this.#frames - 1;
    const dueIntervals = this.#previousUs / 1e6 * (this.#fps ?? FPS_WHEN_UNKNOWN);
    if (this.#previousUs > 0 && Math.abs(dueIntervals - intervals) > Math.max(1, intervals / 200)) {
      patches.set(0, header(this.#track, intervals * 1e6 / this.#previousUs));
    }
    return { tail: [], patches };
  }
}

function header(track: VideoTrack, fps: number): Uint8Array {
  const rate = ratioOf(fps);
  const layout = Object.values(PLANAR_FORMATS).find(({ format }) => format === track.format)!;
  const words = [
    `YUV4MPEG2 W${track.width} H${track.height} F${rate}`,
    `I${firstField(track)?.charAt(0) ?? "p"} A1:1 C${layout.tag}`,
    `XCOLORRANGE=${track.colour.range.toUpperCase()}`,
    `X${"-".repeat(RATE_CHARACTERS - rate.length)}`,
  ];
  return encoder.encode(`${words.join(" ")}\n`);
}

function ratioOf(fps: number): string {
  if (fps < 1) return `1000:${Math.min(Math.round(1000 / fps), 99_999_999)}`;
  const thousandths = Math.min(Math.round(fps * 1000), 99_999_999);
  if (thousandths % 1000 === 0) return `${thousandths / 1000}:1`;
  const ntsc = Math.round(fps * 1.001);
  const isNtsc = ntsc <= 240 && Math.abs(ntsc / 1.001 - fps) < 0.001;
  return isNtsc ? `${ntsc * 1000}:1001` : `${thousandths}:1000`;
}

import { DamagedFrameError } from "../base/damage.ts";
import type { Frame } from "../capture/contract.ts";
import { CapturedFrame } from "../capture/stream/frame.ts";
import { findFormat } from "../media/pixels/formats.ts";
import { Illumination } from "./settling/illumination.ts";
import { meter, type MeterReading } from "./settling/metering.ts";
import { scanLinesOf } from "./settling/scan_lines.ts";
import { areSteady } from "./settling/steadiness.ts";

const LONGEST_WAIT_US = 2e6;
/** Cameras are known to give up to this many wrong frames first, and some of those are steady. */
const WARM_UP_FRAMES = 25;
/** Exposure is adjusted every few frames, so a pause shorter than this proves nothing. */
const STEADY_FRAMES = 10;
const BLACK = 12;
/** Where automatic exposure aims. A picture outside may be right, but has to prove it. */
const WELL_EXPOSED = { least: 105, most: 150 };

/** Tells when a camera that has just started has found its exposure, white balance and focus. */
export class Settling {
  readonly #readings: MeterReading[] = [];
  readonly #illumination = new Illumination();
  #firstUs: number | undefined;
  #lastUs = 0;
  #frames = 0;

  /** Whether this frame is fit to keep, or the wait is over anyway. */
  isOver(frame: Frame, instantUs: number): boolean {
    this.#firstUs ??= this.#lastUs = instantUs;
    // Where every other frame is unlit, the next chance is two frames away.
    const waitUs = (instantUs - this.#lastUs) * (this.#illumination.alternates ? 2 : 1);
    const isLastChance = instantUs + waitUs - this.#firstUs > LONGEST_WAIT_US;
    this.#lastUs = instantUs;
    const isWarm = ++this.#frames > WARM_UP_FRAMES;
    if (frame.width === 0) return true;
    if (!hasPixels(frame)) return isLastChance || (isWarm && frame.status === "ok");
    const reading = readingOf(frame);
    if (!reading) return isLastChance;
    const isDarker = this.#illumination.add(reading.brightness);
    // A slow camera's time can be up before it has shown a pattern.
    if (isDarker && (this.#illumination.alternates || isLastChance)) return false;
    return isLastChance || this.#isSettled(reading, isWarm);
  }

  /**
   * After the wait, whether a frame is an unlit one of a camera that lights every other frame. Ask
   * of each frame that is due until one is not. It costs nothing with other cameras.
   */
  isUnlit(frame: Frame): boolean {
    const reading = this.#illumination.alternates ? readingOf(frame) : undefined;
    return reading !== undefined && this.#illumination.add(reading.brightness);
  }

  #isSettled(reading: MeterReading, isWarm: boolean): boolean {
    if (this.#readings.push(reading) > STEADY_FRAMES) this.#readings.shift();
    if (this.#readings.length < STEADY_FRAMES || !areSteady(this.#readings)) return false;
    const { brightness, mayBeTorn } = reading;
    if (isWarm) return brightness > BLACK;
    return brightness >= WELL_EXPOSED.least && brightness <= WELL_EXPOSED.most && !mayBeTorn;
  }
}

function hasPixels({ format }: Frame): boolean {
  const kind = findFormat(format)?.kind;
  return kind !== undefined && kind !== "h264";
}

function readingOf(frame: Frame): MeterReading | undefined {
  if (frame.status !== "ok") return undefined;
  try {
    return meter(scanLinesOf(frame));
  } catch (error) {
    // A still can be copied from a JPEG of a kind that we cannot decode.
    if (error instanceof DamagedFrameError) CapturedFrame.markCorrupt(frame);
    return undefined;
  }
}

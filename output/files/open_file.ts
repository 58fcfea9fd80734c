import type { Muxer, Packet, VideoTrack } from "../../media/containers/track.ts";
import type { ByteQueue } from "../bytes/byte_queue.ts";
import type { FileSound } from "../sound/file_sound.ts";
import type { PicturePacket } from "./writer.ts";

/** Sound goes on through a shorter pause, as when a plugin passes on only every other frame. */
const SHORTEST_MUTED_US = 500_000;

/** One file of a recording: its packets go through the muxer into the queue, each after its sound. */
export class OpenFile {
  frames = 0;
  readonly track: VideoTrack;
  readonly #muxer: Muxer;
  readonly #sound: FileSound | undefined;
  readonly #startUs: number;
  /** The time of the picture that is shown last so far. */
  #lastUs: number;

  constructor(
    readonly path: string,
    first: PicturePacket,
    muxer: Muxer,
    readonly queue: ByteQueue,
    sound: FileSound | undefined,
  ) {
    this.track = first.track;
    this.#startUs = this.#lastUs = first.timeUs;
    this.#muxer = muxer;
    this.#sound = sound;
  }

  /** When its last picture is over, if no other follows. */
  get endUs(): number {
    return this.#lastUs + 1e6 / (this.track.fps ?? 30);
  }

  /** The same on the monotonic clock, if it has sound. */
  get soundEndUs(): number | undefined {
    return this.#sound?.instantOf(this.endUs);
  }

  /** Whether plugins kept the time before this packet out of the recording. */
  isLeftOutBefore({ followsSkip, timeUs }: PicturePacket): boolean {
    return followsSkip && timeUs - this.endUs > SHORTEST_MUTED_US;
  }

  /** A B-frame that is shown before the file's first picture builds on one that the file lacks. */
  canHold({ coding, timeUs }: PicturePacket): boolean {
    return !coding || timeUs >= this.#startUs;
  }

  async write(packet: PicturePacket): Promise<void> {
    if (this.#sound) {
      if (this.isLeftOutBefore(packet)) this.#sound.mute(this.endUs, packet.timeUs);
      await this.#writeSound(this.#sound, packet.timeUs);
    }
    this.#lastUs = Math.max(this.#lastUs, packet.timeUs);
    this.frames++;
    await this.#append(packet, packet.release);
  }

  /** Finishes the file, with its sound up to `endUs`. */
  async close(endUs: number): Promise<void> {
    if (this.#sound) {
      await this.#sound.until(endUs);
      await this.#writeSound(this.#sound, endUs);
      this.#sound.close();
    }
    const { tail = [], patches } = this.#muxer.finish?.() ?? {};
    this.queue.write(tail);
    await this.queue.close(patches);
  }

  async #writeSound(sound: FileSound, untilUs: number): Promise<void> {
    for (const packet of sound.packetsUntil(untilUs)) await this.#append(packet);
  }

  async #append(packet: Packet, release?: () => void): Promise<void> {
    const records = this.#muxer.add(packet);
    for (const [position, record] of records.entries()) {
      // The packet's memory is in use until its last record is written.
      await this.queue.write(record, position === records.length - 1 ? release : undefined);
    }
  }
}

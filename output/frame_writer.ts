// The whole way from a frame to bytes: select, decode, transform, encode, mux, queue.

import { cameraName } from "../base/camera_name.ts";
import { messageOf } from "../base/errors.ts";
import type { Frame, PluginContext, Stream } from "../capture/contract.ts";
import { CapturedFrame } from "../capture/stream/frame.ts";
import { verify } from "../capture/stream/payload.ts";
import type { Picture } from "../media/picture.ts";
import { cannotWrite } from "./bytes/write_errors.ts";
import type { Encoder, EncoderFor } from "./encode/encoders.ts";
import { copies } from "./encode/methods.ts";
import { PictureSelector, type SelectedPicture } from "./encode/picture_selector.ts";
import { PacketQueue } from "./files/packet_queue.ts";
import type { PicturePacket, Writer } from "./files/writer.ts";
import { PictureWait } from "./picture_wait.ts";
import type { Plan } from "./plan.ts";

/** The parts of the way that depend on the plan. */
export interface WriteSteps {
  readonly transform: ((picture: Picture) => Picture) | undefined;
  readonly encoderFor: EncoderFor;
  readonly writer: Writer;
}

/** Takes the frames of one run into files. */
export class FrameWriter {
  readonly selector: PictureSelector;
  readonly wait: PictureWait;
  readonly #plan: Plan;
  readonly #packets: PacketQueue;
  readonly #steps: WriteSteps;

  constructor(plan: Plan, steps: WriteSteps, { warn, fail }: PluginContext) {
    this.selector = new PictureSelector(plan, warn);
    this.wait = new PictureWait(plan);
    this.#plan = plan;
    this.#packets = new PacketQueue(steps.writer, fail);
    this.#steps = steps;
  }

  /** Resolves once the next frame can come. `stream` is the mode that this one was taken in. */
  async write(frame: Frame, stream: Stream): Promise<"skip" | void> {
    const { encoderFor, transform } = this.#steps;
    const selected = await this.selector.select(frame, stream);
    if (!selected) {
      this.wait.noteLack(this.selector.lack, frame.timeUs);
      return "skip";
    }
    let { picture } = selected;
    const encoder = await encoderFor(picture.format);
    try {
      if (encoder.decode) picture = await encoder.decode(picture, selected.picturesBefore);
      else if (this.#plan.verifies) verify(picture);
    } catch (error) {
      this.selector.expectGap();
      throw error;
    }
    if (copies(encoder.method)) await CapturedFrame.whenHoldable(frame);
    else if (transform) picture = transform(picture);
    this.wait.noteWritten();
    // From here on pictures overlap. The queue hands their packets in order to the `Writer`, which
    // names the files, and passes each packet through a `Muxer` into a `ByteQueue`.
    await this.#packets.add(this.#encode(encoder, { ...selected, picture }, frame, stream));
  }

  finish(): Promise<void> {
    return this.#packets.finish();
  }

  async #encode(
    { method, encode }: Encoder,
    { picture, ...place }: SelectedPicture,
    frame: Frame,
    { card, fps }: Stream,
  ): Promise<PicturePacket> {
    // The frame's turn may end before its memory has been read.
    const held = picture === frame ? frame.hold() : undefined;
    const letGo = (): void => held?.release();
    try {
      const hints = { camera: cameraName(card), utc: place.utc, onRead: letGo };
      const { format, width, height, colour, field, parts, recycle } = await encode(
        held ?? picture,
        hints,
      );
      if (!copies(method)) letGo();
      const headers = method === "copy-h264" ? frame.headers : undefined;
      const track = { kind: "video", format, width, height, colour, field, fps, headers } as const;
      return { ...place, track, parts, release: recycle ?? letGo };
    } catch (error) {
      letGo();
      throw cannotWrite(this.#plan.name, messageOf(error), error);
    }
  }
}

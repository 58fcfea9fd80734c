import { messageOf, V4capError } from "../base/errors.ts";
import type { Pending } from "../base/pending.ts";
import type { Ending } from "../base/summary.ts";
import type { Frame, PluginContext, Stream } from "../capture/contract.ts";
import { CapturedFrame } from "../capture/stream/frame.ts";
import type { Packet } from "../media/containers/track.ts";
import type { Picture } from "../media/picture.ts";
import { findFormat } from "../media/pixels/formats.ts";
import { Borrowings } from "./borrowings.ts";
import { type Encoder, loadEncoder } from "./encode/encoders.ts";
import type { FieldPairs } from "./encode/field_pairs.ts";
import { H264Roles } from "./encode/h264_roles.ts";
import { chooseMethod } from "./encode/methods.ts";
import type { Plan } from "../jobs/file_options.ts";
import { rehearse } from "./encode/warm_up.ts";
import { ShotQueue } from "./files/packet_queue.ts";
import { cannotWrite } from "./bytes/write_errors.ts";
import type { Shot, Writer } from "./files/writer.ts";

const OUT_OF_ORDER = "A plugin passed on frames twice or out of order. " +
  "Each is written one frame interval after the one before";

/** A picture to write, and the frame that brought it. */
interface Subject {
  readonly frame: Frame;
  readonly picture: Picture;
  readonly timeUs: number;
  readonly utc: string;
  readonly keyframe: boolean;
}

/** Takes the frames of one run, picks those that give a picture, and has them encoded and written. */
export class FrameWriter {
  readonly #plan: Plan;
  readonly #context: PluginContext;
  readonly #queue: ShotQueue;
  readonly #h264: H264Roles;
  readonly #encoders = new Map<string, Encoder>();
  #camera = "";
  #pairsFields = false;
  #fieldPairs: FieldPairs | undefined;
  #nextIndex: number | undefined;
  #followsGap = false;
  #lastUs = -Infinity;
  #intervalUs = 0;
  #borrowings!: Borrowings;
  #rehearsal: Promise<void> | undefined;

  constructor(plan: Plan, writer: Writer, context: PluginContext) {
    this.#plan = plan;
    this.#context = context;
    this.#queue = new ShotQueue(writer, (error) => context.fail(error));
    this.#h264 = new H264Roles(plan, context.warn);
  }

  get idleUs(): number {
    return this.#rehearsal ? 0 : this.#queue.idleUs;
  }

  /** Gets ready for a mode. Throws `"unsupported"` if its frames cannot be written. */
  async prepare(stream: Stream): Promise<void> {
    const { format, field, card, fps } = stream;
    this.#borrowings = new Borrowings(stream);
    this.#intervalUs = Math.ceil(1e6 / (fps ?? 30));
    this.#camera = card;
    // A stream of one field alone is pictures as they are. Any other may turn to alternate fields.
    this.#pairsFields = field !== "top" && field !== "bottom" && this.#plan.type !== "raw";
    await this.#loadEncoder(format);
  }

  /** Uses the wait for the first frame. If this fails, so will that frame, which then says why. */
  warmUp(stream: Stream): void {
    this.#rehearsal = rehearse(this.#encoders.get(stream.format)!, stream)
      .catch(() => {}).finally(() => this.#rehearsal = undefined);
  }

  /** For frames that are missing although none was counted as lost. */
  expectGap(): void {
    this.#followsGap = true;
  }

  /** Gives a promise only where the frame has to wait for something. */
  write(frame: Frame): "skip" | undefined | Promise<"skip" | void> {
    if (this.#rehearsal) return this.#rehearsal.then(() => this.write(frame));
    this.#followsGap ||= frame.dropped > 0 || frame.index !== (this.#nextIndex ?? frame.index);
    this.#nextIndex = frame.index + 1;

    const { format, field, timeUs, utc } = frame;
    const isH264 = findFormat(format)?.kind === "h264";
    const role = isH264 && this.#plan.type !== "raw" ? this.#h264.roleOf(frame) : "key";
    if (role === "useless") return "skip";
    const subject = { frame, picture: frame, timeUs, utc, keyframe: role === "key" };
    if ((field === "top" || field === "bottom") && this.#pairsFields && !isH264) {
      return this.#pair(subject);
    }
    const encoder = this.#encoders.get(format);
    return encoder && !encoder.decode ? this.#send(encoder, subject) : this.#decode(subject);
  }

  async finish(ended: Ending | null): Promise<void> {
    await this.#rehearsal;
    await this.#queue.finish();
    if (this.#lastUs > -Infinity) return;
    if (!this.#h264.isWaiting) {
      const isAsPlanned = ended === "frames" || ended === "duration" || ended === "plugin";
      if (isAsPlanned) this.#context.warn("No frame reached the output, so nothing was written");
      return;
    }
    const error = this.#h264.noKeyframe("Capture for longer");
    // Any other end has a reason of its own, which the exit status is for.
    if (ended === "frames" || ended === "duration") throw error;
    if (ended !== "error") this.#context.warn(error.message);
  }

  async #loadEncoder(format: string): Promise<Encoder> {
    const method = chooseMethod(this.#plan, format);
    if (typeof method !== "string") {
      const message = `Cannot write ${format} frames as .${this.#plan.type}: ${method.refusal}`;
      throw new V4capError("unsupported", message);
    }
    const encoder = await loadEncoder(this.#plan, method, format);
    this.#encoders.set(format, encoder);
    return encoder;
  }

  async #pair(field: Subject): Promise<"skip" | void> {
    this.#fieldPairs ??= new (await import("./encode/field_pairs.ts")).FieldPairs();
    const pair = await this.#fieldPairs.add(field.frame);
    if (!pair) return "skip";
    const { picture, first: { timeUs, utc } } = pair;
    return await this.#decode({ ...field, picture, timeUs, utc });
  }

  /** Sends a picture whose encoder may have to be loaded, or may need it decoded. */
  async #decode(subject: Subject): Promise<"skip" | void> {
    let { picture } = subject;
    const encoder = this.#encoders.get(picture.format) ?? await this.#loadEncoder(picture.format);
    try {
      if (encoder.decode) picture = await encoder.decode(picture, subject.frame.headers);
    } catch (error) {
      this.#followsGap = true;
      this.#context.warn(`A picture is left out. ${messageOf(error)}`);
      return "skip";
    }
    await this.#send(encoder, { ...subject, picture });
  }

  #send(encoder: Encoder, subject: Subject): Pending {
    const room = encoder.borrows ? this.#borrowings.room() : undefined;
    if (!room) return this.#queue.add(this.#encode(encoder, subject));
    return room.then(() => this.#queue.add(this.#encode(encoder, subject)));
  }

  /** Players need times that rise. */
  #risingTime(timeUs: number): number {
    if (timeUs > this.#lastUs || this.#plan.isStills) return this.#lastUs = timeUs;
    this.#context.warn(OUT_OF_ORDER);
    return this.#lastUs += this.#intervalUs;
  }

  #encode({ encode, borrows }: Encoder, subject: Subject): Shot | Promise<Shot> {
    const { frame, picture, utc, keyframe } = subject;
    const timeUs = this.#risingTime(subject.timeUs);
    const followsGap = this.#followsGap;
    this.#followsGap = false;
    this.#h264.pictureWritten();

    const jpeg = picture === frame ? CapturedFrame.checkedJpegOf(frame) : undefined;
    const held = picture === frame ? frame.hold() : undefined;
    const release = held ? this.#borrowings.add(held) : () => {};
    const shotOf = (packet: Packet): Shot => {
      if (!borrows) release();
      return { packet, release: packet.recycle ?? release, timeUs, utc, followsGap };
    };
    const failure = (error: unknown): Promise<never> => {
      release();
      return Promise.reject(cannotWrite(this.#plan.name, messageOf(error), error));
    };
    try {
      const circumstances = {
        camera: this.#camera,
        utc,
        headers: frame.headers,
        keyframe,
        jpeg,
        release,
      };
      const packet = encode(held ?? picture, circumstances);
      return packet instanceof Promise ? packet.then(shotOf, failure) : shotOf(packet);
    } catch (error) {
      return failure(error);
    }
  }
}

import { messageOf, V4capError } from "../../base/errors.ts";
import type { Ending } from "../../base/summary.ts";
import type { Frame, PluginContext, Stream } from "../../capture/contract.ts";
import { scanH264 } from "../../media/h264.ts";
import type { Picture } from "../../media/picture.ts";
import { findFormat } from "../../media/pixels/formats.ts";
import { Borrowings } from "./borrowings.ts";
import { type Encoder, loadEncoder } from "./encoders.ts";
import type { FieldPairs } from "./field_pairs.ts";
import { chooseMethod } from "./methods.ts";
import type { Plan } from "./plan.ts";
import { rehearse } from "./rehearsal.ts";
import { ShotQueue } from "./shot_queue.ts";
import { cannotWrite } from "./write_errors.ts";
import type { Shot, Writer } from "./writer.ts";

const ONLY_KEYFRAMES = "Stills from H.264 are taken from keyframes alone: use --format to get more";
const OUT_OF_ORDER = "A plugin passed on frames twice or out of order. " +
  "Each is written one frame interval after the one before";
/** Longer than cameras are known to leave between keyframes. A snap has no other end. */
const LONGEST_KEYFRAME_WAIT_US = 30e6;

/** Takes the frames of one run, picks those that give a picture, and has them encoded and written. */
export class FrameWriter {
  readonly #plan: Plan;
  readonly #context: PluginContext;
  readonly #queue: ShotQueue;
  readonly #encoders = new Map<string, Encoder>();
  #camera = "";
  #pairsFields = false;
  #fieldPairs: FieldPairs | undefined;
  #nextIndex: number | undefined;
  #followsGap = false;
  /** The size of the H.264 pictures since the keyframe that they build on. */
  #decodableSize: string | undefined;
  /** When the first of the H.264 pictures came that were left out since the last one written. */
  #waitsSinceUs: number | undefined;
  #lastUs = -Infinity;
  #intervalUs = 0;
  #borrowings!: Borrowings;
  #rehearsal: Promise<void> | undefined;

  constructor(plan: Plan, writer: Writer, context: PluginContext) {
    this.#plan = plan;
    this.#context = context;
    this.#queue = new ShotQueue(writer, (error) => context.fail(error));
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

  async write(frame: Frame): Promise<"skip" | undefined> {
    if (this.#rehearsal) await this.#rehearsal;
    this.#followsGap ||= frame.dropped > 0 || frame.index !== (this.#nextIndex ?? frame.index);
    this.#nextIndex = frame.index + 1;

    let picture: Picture = frame;
    let { timeUs, utc } = frame;
    const isField = frame.field === "top" || frame.field === "bottom";
    if (isField && this.#pairsFields && !isH264(frame.format)) {
      this.#fieldPairs ??= new (await import("./field_pairs.ts")).FieldPairs();
      const pair = await this.#fieldPairs.add(frame);
      if (!pair) return "skip";
      ({ picture, first: { timeUs, utc } } = pair);
    }
    const role = this.#plan.type !== "raw" && isH264(frame.format) ? this.#roleOf(frame) : "key";
    if (role === "useless") return "skip";

    const { format } = picture;
    const encoder = this.#encoders.get(format) ?? await this.#loadEncoder(format);
    try {
      if (encoder.decode) picture = await encoder.decode(picture, frame.headers);
    } catch (error) {
      this.#followsGap = true;
      this.#context.warn(`A picture is left out. ${messageOf(error)}`);
      return "skip";
    }
    // Players need times that rise.
    if (timeUs <= this.#lastUs && !this.#plan.isStills) {
      timeUs = this.#lastUs + this.#intervalUs;
      this.#context.warn(OUT_OF_ORDER);
    }
    const moment = { timeUs, utc, followsGap: this.#followsGap };
    this.#followsGap = false;
    this.#lastUs = timeUs;
    this.#waitsSinceUs = undefined;
    const room = encoder.borrows && this.#borrowings.room();
    if (room) await room;
    await this.#queue.add(this.#encode(encoder, frame, picture, role === "key", moment));
    return undefined;
  }

  async finish(ended: Ending | null): Promise<void> {
    await this.#rehearsal;
    await this.#queue.finish();
    if (this.#lastUs > -Infinity) return;
    if (this.#waitsSinceUs === undefined) {
      const isAsPlanned = ended === "frames" || ended === "duration" || ended === "plugin";
      if (isAsPlanned) this.#context.warn("No frame reached the output, so nothing was written");
      return;
    }
    const error = this.#noKeyframe("Capture for longer");
    // Any other end has a reason of its own, which the exit status is for.
    if (ended === "frames" || ended === "duration") throw error;
    if (ended !== "error") this.#context.warn(error.message);
  }

  #noKeyframe(advice: string): Error {
    const cause = "the camera sent no H.264 keyframe with its headers";
    return cannotWrite(this.#plan.name, `${cause}. ${advice}, or use another --format`);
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

  /** An H.264 frame is of use only after headers and a keyframe. */
  #roleOf({ data, headers, width, height, timeUs }: Frame): "key" | "dependent" | "useless" {
    const contents = scanH264(data);
    if (!contents?.hasPicture) return "useless";
    const size = `${width}x${height}`;
    if (contents.keyframe && areComplete(headers)) {
      this.#decodableSize = size;
      return "key";
    }
    if (size === this.#decodableSize) {
      if (!this.#plan.isStills) return "dependent";
      this.#context.warn(ONLY_KEYFRAMES);
    }
    this.#waitsSinceUs ??= timeUs;
    if (this.#plan.isStills && timeUs - this.#waitsSinceUs > LONGEST_KEYFRAME_WAIT_US) {
      throw this.#noKeyframe("Take the first picture with --skip 0");
    }
    return "useless";
  }

  async #encode(
    { encode, borrows }: Encoder,
    frame: Frame,
    picture: Picture,
    keyframe: boolean,
    moment: Omit<Shot, "packet" | "release">,
  ): Promise<Shot> {
    const circumstances = {
      camera: this.#camera,
      utc: moment.utc,
      headers: frame.headers,
      keyframe,
    };
    let held = picture === frame ? frame.hold() : undefined;
    if (held) this.#borrowings.add();
    const release = () => {
      if (!held) return;
      held.release();
      held = undefined;
      this.#borrowings.remove();
    };
    try {
      const packet = await encode(held ?? picture, circumstances);
      if (!borrows) release();
      return { packet, release: packet.recycle ?? release, ...moment };
    } catch (error) {
      release();
      throw cannotWrite(this.#plan.name, messageOf(error), error);
    }
  }
}

function isH264(format: string): boolean {
  return findFormat(format)?.kind === "h264";
}

function areComplete(headers: Uint8Array | undefined): boolean {
  const contents = headers && scanH264(headers);
  return Boolean(contents?.sps.length && contents.pps.length);
}

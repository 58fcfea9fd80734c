// From a device's buffers to frames, each with what its headers say.

import { joinBytes } from "../bytes.ts";
import { type AccessUnit, AccessUnitAssembler } from "./access_units.ts";
import { type H264Picture, H264PictureReader } from "./pictures.ts";

/** One access unit, or the two of a frame whose fields are coded apart. */
export interface H264Frame<Origin> extends AccessUnit<Origin> {
  /** `undefined` if the picture is malformed or its parameter sets have not come. */
  readonly picture: H264Picture | undefined;
  /** The parameter sets in force. The same array until they change. */
  readonly headers: Uint8Array | undefined;
}

/** Has the methods of `AccessUnitAssembler`, and reads the units that it gives. */
export class H264FrameAssembler<Origin = void> {
  readonly #assembler = new AccessUnitAssembler<Origin>();
  readonly #reader = new H264PictureReader();
  #firstField: H264Frame<Origin> | undefined;

  get isInUnit(): boolean {
    return this.#assembler.isInUnit || this.#firstField !== undefined;
  }

  push(buffer: Uint8Array, origin: Origin): H264Frame<Origin>[] {
    return this.#framesOf(this.#assembler.push(buffer, origin));
  }

  flush(): H264Frame<Origin>[] {
    return [...this.#framesOf(this.#assembler.flush()), ...this.#takeFirstField()];
  }

  interrupt(): H264Frame<Origin>[] {
    return [...this.#framesOf(this.#assembler.interrupt()), ...this.#takeFirstField()];
  }

  #framesOf(units: readonly AccessUnit<Origin>[]): H264Frame<Origin>[] {
    return units.flatMap((unit) => {
      const picture = this.#reader.read(unit.bytes);
      return this.#pairFields({ ...unit, picture, headers: this.#reader.headers });
    });
  }

  #pairFields(next: H264Frame<Origin>): H264Frame<Origin>[] {
    const waiting = this.#takeFirstField();
    const [first] = waiting;
    if (first?.picture && next.picture && areOneFrame(first.picture, next.picture)) {
      const order = Math.min(first.picture.order, next.picture.order);
      const picture = { ...first.picture, order, structure: "frame" } as const;
      return [{ ...first, bytes: joinBytes([first.bytes, next.bytes]), picture }];
    }
    if (!next.picture || next.picture.structure === "frame") return [...waiting, next];
    this.#firstField = { ...next, bytes: next.bytes.slice(), isView: false };
    return waiting;
  }

  #takeFirstField(): H264Frame<Origin>[] {
    const field = this.#firstField;
    this.#firstField = undefined;
    return field ? [field] : [];
  }
}

function areOneFrame(first: H264Picture, second: H264Picture): boolean {
  return second.structure !== "frame" && second.structure !== first.structure &&
    second.frameNumber === first.frameNumber && second.isReference === first.isReference &&
    !second.resetsOrder;
}

import { parseChoice, parseInteger } from "../base/values.ts";
import type { Frame, HeldFrame, Plugin, PluginContext } from "../capture/contract.ts";
import { isJpegColour } from "../media/codecs/jpeg_colour.ts";
import { patchJpeg } from "../media/jpeg_patch.ts";
import { findJpeg } from "../media/jpeg_segments.ts";
import { type Image, isOneField, type Orientation } from "../media/picture.ts";
import type { CropArea, CropOf, PictureSize } from "../media/pixels/crop_area.ts";
import { findFormat, pictureOf } from "../media/pixels/formats.ts";
import { applyPatch, isPatchable, type Patch } from "../media/pixels/patch.ts";
import { CORNERS, layOut } from "./stamp_layout.ts";

export const brief = "Draws the time or a text onto the picture";

export const options = {
  text: {
    brief: "What to draw; {time}, {utc}, {elapsed}, {index} and a note's {name} are filled in",
    default: "{time}",
  },
  position: { brief: "top-left, top-right, bottom-left or bottom-right", default: "bottom-left" },
  scale: { brief: "Pixels to a dot of the font; auto follows the picture's size", default: "auto" },
};

type PatchFor = (size: PictureSize) => Patch;

export default ({
  text = options.text.default,
  position = options.position.default,
  scale = options.scale.default,
}): Plugin => {
  const corner = parseChoice("stamp position", position, CORNERS);
  const dot = scale === "auto" ? undefined : parseInteger("stamp scale", scale, 1, 64);
  let orientation: Orientation = {};
  let cropOf: CropOf | undefined;
  /** The last frame that was drawn on, whose memory the next one can use. */
  let copy: HeldFrame | undefined;
  return {
    start(_, context: PluginContext & { readonly crop?: CropOf }) {
      orientation = context.orientation;
      cropOf = context.crop;
    },
    frame(frame) {
      const patchFor: PatchFor = (size) => {
        const area = writtenArea(size, isOneField(frame), cropOf);
        return layOut(fillIn(text, frame), { area, orientation, corner, dot });
      };
      if (!isPatchable(frame)) return stampJpeg(frame, patchFor) ?? stampRgb(frame, patchFor);
      // An earlier plugin may hold the frame's own memory, and must not find a stamp in it.
      copy?.release();
      copy = frame.copy();
      applyPatch(copy, patchFor(copy));
      return copy;
    },
  };
};

/** Nothing if the frame is no JPEG, or an unusual or damaged one. */
function stampJpeg({ format, data, colour }: Frame, patchFor: PatchFor): Image | undefined {
  const span = findFormat(format)?.kind === "jpeg" && isJpegColour(colour) && findJpeg(data);
  if (!span || span.fields) return undefined;
  const jpeg = patchJpeg(data.subarray(span.start, span.end), patchFor(span));
  return jpeg && { format, width: span.width, height: span.height, data: jpeg };
}

function stampRgb(frame: Frame, patchFor: PatchFor): Image {
  const image = frame.rgb();
  applyPatch(pictureOf(image), patchFor(image));
  return image;
}

function fillIn(text: string, frame: Frame): string {
  return text.replace(/\{(\w+)\}/g, (whole, name: string) => {
    if (name === "time") return localTime(new Date(frame.utc));
    if (name === "utc") return frame.utc;
    if (name === "elapsed") return (frame.timeUs / 1e6).toFixed(3);
    if (name === "index") return String(frame.index);
    return Object.hasOwn(frame.notes, name) ? String(frame.notes[name]) : whole;
  });
}

function localTime(date: Date): string {
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, -1).replace("T", " ");
}

/** The part of a picture that is written. A crop counts the rows of both fields. */
function writtenArea({ width, height }: PictureSize, isField: boolean, cropOf?: CropOf): CropArea {
  if (!cropOf) return { x: 0, y: 0, width, height, scaled: { width, height } };
  if (!isField) return cropOf({ width, height });
  const area = cropOf({ width, height: 2 * height });
  return { ...area, y: area.y >> 1, height: Math.ceil(area.height / 2) };
}

import { parseChoice, parseInteger } from "../base/values.ts";
import type { Frame, Plugin, PluginContext } from "../capture/contract.ts";
import { type Image, isOneField, type Orientation } from "../media/picture.ts";
import type { CropArea, CropOf } from "../media/pixels/crop_area.ts";
import { sidesOf } from "../media/pixels/orient.ts";
import { GLYPH, hasDot } from "./stamp_font.ts";

export const brief = "Draws the time or a text onto the picture";

export const options = {
  text: {
    brief: "What to draw; {time}, {utc}, {elapsed}, {index} and a note's {name} are filled in",
    default: "{time}",
  },
  position: { brief: "top-left, top-right, bottom-left or bottom-right", default: "bottom-left" },
  scale: { brief: "Pixels to a dot of the font; auto follows the picture's size", default: "auto" },
};

const CORNERS = ["top-left", "top-right", "bottom-left", "bottom-right"] as const;
/** Dots of the black box around the text. Each glyph brings one more, right and below. */
const BORDER = 3;

export default ({
  text = options.text.default,
  position = options.position.default,
  scale = options.scale.default,
}): Plugin => {
  const corner = parseChoice("stamp position", position, CORNERS);
  const fixedDot = scale === "auto" ? undefined : parseInteger("stamp scale", scale, 1, 64);
  let orientation: Orientation = {};
  let cropOf: CropOf | undefined;
  return {
    start(_, context: PluginContext & { readonly crop?: CropOf }) {
      orientation = context.orientation;
      cropOf = context.crop;
    },
    frame(frame) {
      const image = frame.format === "GREY" ? frame.gray() : frame.rgb();
      const area = writtenArea(image, isOneField(frame), cropOf);
      const canvas = upright(image, area, orientation);
      const dot = fixedDot ?? dotFor(canvas, area);
      draw(canvas, wrap(fillIn(text, frame), canvas.width / dot), corner, dot);
      return image;
    },
  };
};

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

/** Lines that fit in `dots`, broken at spaces where there are any. The font has no accents. */
function wrap(text: string, dots: number): string[] {
  const most = Math.max(1, Math.floor((dots - BORDER) / GLYPH.width));
  const plain = text.normalize("NFKD").replace(/\p{M}/gu, "").replace(/[^\n -~]/gu, "\x7f");
  return plain.match(new RegExp(`\\S.{0,${most - 1}}(?!\\S)|\\S{${most}}`, "g")) ?? [];
}

/** An image as it will stand in the file. */
interface Canvas {
  readonly width: number;
  readonly height: number;
  paint(x: number, y: number, level: number): void;
}

/** The part of an image that is written. A crop counts the rows of both fields. */
function writtenArea({ width, height }: Image, isField: boolean, cropOf?: CropOf): CropArea {
  if (!cropOf) return { x: 0, y: 0, width, height, scaled: { width, height } };
  if (!isField) return cropOf({ width, height });
  const area = cropOf({ width, height: 2 * height });
  return { ...area, y: area.y >> 1, height: Math.ceil(area.height / 2) };
}

function dotFor({ width, height }: Canvas, area: CropArea): number {
  const side = Math.min(width, height);
  // Scaling down softens single pixels, so dots are larger wherever there is room.
  const least = width * height < area.width * area.height && side >= 180 ? 2 : 1;
  return Math.max(least, Math.round(side / 240));
}

/** Where the area is scaled down, a pixel of the canvas is a block of the image. */
function upright(image: Image, area: CropArea, orientation: Orientation): Canvas {
  const depth = image.format === "GREY" ? 1 : 3;
  const width = Math.min(area.width, area.scaled.width);
  const height = Math.min(area.height, area.scaled.height);
  const { across, down } = sidesOf({ width, height }, orientation);
  const place = ({ size, isReversed }: typeof across, at: number): number =>
    isReversed ? size - 1 - at : at;
  const columnAt = (x: number): number => area.x + Math.round(x * area.width / width);
  const rowAt = (y: number): number => area.y + Math.round(y * area.height / height);
  return {
    width: across.size,
    height: down.size,
    paint(x, y, level): void {
      const column = across.axis === "x" ? place(across, x) : place(down, y);
      const row = across.axis === "x" ? place(down, y) : place(across, x);
      const [left, right] = [columnAt(column) * depth, columnAt(column + 1) * depth];
      for (let line = rowAt(row), end = rowAt(row + 1); line < end; line++) {
        const start = line * image.width * depth;
        for (let at = left; at < right; at++) image.data[start + at] = level;
      }
    },
  };
}

/** White on a black box, which can be read on any background. */
function draw(canvas: Canvas, lines: readonly string[], corner: string, dot: number): void {
  if (lines.length === 0) return;
  const columns = Math.max(...lines.map((line) => line.length));
  const width = Math.min(canvas.width, (columns * GLYPH.width + BORDER) * dot);
  const height = Math.min(canvas.height, (lines.length * GLYPH.height + BORDER) * dot);
  const left = corner.endsWith("left") ? 0 : canvas.width - width;
  const top = corner.startsWith("top") ? 0 : canvas.height - height;
  const row = new Uint8Array(width);
  for (let y = 0; y < height; y++) {
    if (y % dot === 0) drawRow(row, lines, y / dot - (BORDER - 1), dot);
    for (let x = 0; x < width; x++) canvas.paint(left + x, top + y, row[x]!);
  }
}

/** Fills `row` with the dots at height `y` of the text. */
function drawRow(row: Uint8Array, lines: readonly string[], y: number, dot: number): void {
  const line = lines[Math.floor(y / GLYPH.height)] ?? "";
  row.fill(0);
  for (let x = 0; x < line.length * GLYPH.width; x++) {
    if (!hasDot(line[Math.floor(x / GLYPH.width)]!, x % GLYPH.width, y % GLYPH.height)) continue;
    const start = (x + BORDER - 1) * dot;
    row.fill(255, start, start + dot);
  }
}

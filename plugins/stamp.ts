import { parseChoice, parseInteger } from "../base/values.ts";
import type { Frame, Plugin } from "../capture/contract.ts";
import type { Image, Orientation } from "../media/picture.ts";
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
  return {
    start: (_, context) => orientation = context.orientation,
    frame(frame) {
      const image = frame.format === "GREY" ? frame.gray() : frame.rgb();
      const dot = fixedDot ?? Math.max(1, Math.round(Math.min(image.width, image.height) / 240));
      const canvas = upright(image, orientation);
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

function upright(image: Image, orientation: Orientation): Canvas {
  const depth = image.format === "GREY" ? 1 : 3;
  const { across, down } = sidesOf(image, orientation);
  const offset = ({ axis, size, isReversed }: typeof across, at: number): number =>
    (isReversed ? size - 1 - at : at) * (axis === "x" ? depth : depth * image.width);
  return {
    width: across.size,
    height: down.size,
    paint(x, y, level): void {
      const start = offset(across, x) + offset(down, y);
      for (let i = 0; i < depth; i++) image.data[start + i] = level;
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

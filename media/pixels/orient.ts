// Rotation and mirroring, in the picture's own format.

import type { Field, Orientation, Picture } from "../picture.ts";
import { readChannel, writeChannel } from "./channels.ts";
import { toRgb } from "./convert.ts";
import { pictureOf, type PixelFormat, withPattern } from "./formats.ts";
import { blankPicture, convertibleFormat, recycledBytes, woven } from "./planes.ts";
import { remapSamples, tapsFor } from "./samples.ts";

/** One side of the result: the source's axis that it runs along, and in which direction. */
interface Side {
  readonly axis: "x" | "y";
  readonly size: number;
  readonly isReversed: boolean;
}

const sourcePixel = ({ size, isReversed }: Side, at: number) => isReversed ? size - 1 - at : at;

/** Where the rows and the columns of a turned picture lie in its source. */
export function sidesOf(
  source: Pick<Picture, "width" | "height">,
  { rotate, flip }: Orientation,
): { across: Side; down: Side } {
  const side = (axis: Side["axis"], isReversed: boolean): Side => {
    return { axis, size: axis === "x" ? source.width : source.height, isReversed };
  };
  const isSideways = rotate === 90 || rotate === 270;
  const across = side(isSideways ? "y" : "x", (rotate === 90 || rotate === 180) !== (flip === "h"));
  const down = side(isSideways ? "x" : "y", (rotate === 180 || rotate === 270) !== (flip === "v"));
  return { across, down };
}

/** The picture turned and mirrored; itself when there is nothing to do. JPEG comes back as RGB3. */
export function orient(picture: Picture, { rotate, flip }: Orientation): Picture {
  if (!rotate && !flip) return picture;
  const isJpeg = convertibleFormat(picture.format).kind === "jpeg";
  const source = isJpeg ? pictureOf(toRgb(picture)) : woven(picture);
  const format = convertibleFormat(source.format);

  const { across, down } = sidesOf(source, { rotate, flip });
  const target = blankPicture({
    format: orientedFourcc(format, across, down),
    width: across.size,
    height: down.size,
    colour: source.colour,
    field: orientedField(source.field, down),
  }, recycledBytes);

  for (const [index, { subsampling }] of format.channels.entries()) {
    const from = readChannel(source, index);
    // A chroma sample takes the mean of what lay under its first and last pixel. They are the same
    // sample unless the turn changes the shape of its block, as it does in 4:2:2.
    const taps = (side: Side, pixels: number) => {
      const step = side.axis === "x" ? from.step : from.stride;
      const offset = (at: number) =>
        Math.floor(sourcePixel(side, Math.min(at, side.size - 1)) / subsampling[side.axis]) * step;
      const count = Math.ceil(side.size / pixels);
      return tapsFor(count, (place) => [offset(place * pixels), offset((place + 1) * pixels - 1)]);
    };
    writeChannel(target, index, (to) => {
      remapSamples(from.data, taps(across, subsampling.x), taps(down, subsampling.y), to);
    });
  }
  return target;
}

/** A mosaic's pattern starts at whichever corner has become the top left. */
function orientedFourcc(format: PixelFormat, across: Side, down: Side): string {
  const { pattern } = format;
  if (!pattern) return format.fourcc;
  const place = (side: Side, at: number) =>
    (sourcePixel(side, at) & 1) * (side.axis === "x" ? 1 : 2);
  const turned = [0, 1, 2, 3].map((n) => pattern[place(across, n & 1) + place(down, n >> 1)]).join(
    "",
  );
  return withPattern(format, turned);
}

/** Fields that have become columns are fields no longer; turning rows over may swap them. */
function orientedField(field: Field, down: Side): Field {
  if (down.axis === "x") return "none";
  if (sourcePixel(down, 0) % 2 === 0) return field;
  if (field === "interlaced-tb") return "interlaced-bt";
  return field === "interlaced-bt" ? "interlaced-tb" : field;
}

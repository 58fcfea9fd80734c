import type { Colour } from "../picture.ts";

const UNSPECIFIED = 2;

const MATRICES: Readonly<Record<Colour["encoding"], number>> = {
  "601": 6,
  "709": 1,
  "xv601": 6,
  "xv709": 1,
  "bt2020": 9,
  "bt2020-const-lum": 10,
  "smpte240m": 7,
  "hsv180": UNSPECIFIED,
  "hsv256": UNSPECIFIED,
};

const PRIMARIES: Readonly<Record<Colour["space"], number>> = {
  "srgb": 1,
  "jpeg": 1,
  "rec709": 1,
  "470-system-m": 4,
  "470-system-bg": 5,
  "smpte170m": 6,
  "smpte240m": 7,
  "bt2020": 9,
  "dci-p3": 11,
  "oprgb": UNSPECIFIED,
  "raw": UNSPECIFIED,
};

const TRANSFERS: Readonly<Record<Colour["transfer"], number>> = {
  "709": 1,
  "smpte240m": 7,
  "none": 8,
  "srgb": 13,
  "smpte2084": 16,
  "oprgb": UNSPECIFIED,
  "dci-p3": UNSPECIFIED,
};

/** A colour in the numbers of ITU-T H.273, which Matroska, MP4 and ffmpeg share. */
export function colourCodes(
  { encoding, space, transfer }: Colour,
): { matrix: number; primaries: number; transfer: number } {
  return { matrix: MATRICES[encoding], primaries: PRIMARIES[space], transfer: TRANSFERS[transfer] };
}

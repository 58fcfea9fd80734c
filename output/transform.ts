// What is done to a picture between the plugins and the encoder.

import type { Orientation, Picture } from "../media/picture.ts";

export interface Transform {
  readonly orientation: Orientation;
}

/** The transform as a function of pixels. Its result has memory of its own. */
export async function loadTransform(transform: Transform): Promise<(picture: Picture) => Picture> {
  const { orient } = await import("../media/pixels/orient.ts");
  return (picture) => orient(picture, transform.orientation);
}

const TURNS = { 90: "transpose=clock", 180: "hflip,vflip", 270: "transpose=cclock" };

/** The transform as ffmpeg's filters, for pictures that only ffmpeg decodes. */
export function filtersFor({ orientation: { rotate, flip } }: Transform): string[] {
  return [...rotate ? [TURNS[rotate]] : [], ...flip ? [`${flip}flip`] : []];
}

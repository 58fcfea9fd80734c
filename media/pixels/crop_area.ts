// The words for parts and sizes of pictures.

/** The sides of a picture, in pixels. */
export interface PictureSize {
  /** Pixels across. */
  readonly width: number;
  /** Pixels down. */
  readonly height: number;
}

/** The part of a picture that is written, before it is turned. */
export interface CropArea extends PictureSize {
  /** Pixels to the left of it. */
  readonly x: number;
  /** Pixels above it. */
  readonly y: number;
  /** The size that it is scaled to. */
  readonly scaled: PictureSize;
}

/** Tells which part of a picture of this size is written. */
export type CropOf = (size: PictureSize) => CropArea;

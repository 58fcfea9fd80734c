/** How many pictures have to start a buffer each before the device is relied on to go on so. */
const PICTURES_AS_PROOF = 4;

/**
 * Tells whether a device's buffer ends with the end of a picture. The bytes cannot: H.264 marks
 * only where the next one starts. So this goes by what the device has done so far.
 */
export class BufferEnds {
  #alignedPictures = 0;
  #largest = 0;
  #hasCut = false;

  /** Whether a picture has ever gone on in another buffer. */
  get hasCut(): boolean {
    return this.#hasCut;
  }

  /** Notes that a buffer went on with a picture, or started inside a NAL unit. */
  noteCut(): void {
    this.#hasCut = true;
  }

  /** Notes a buffer in which a picture starts, and gives whether its last picture is whole. */
  endsPicture(length: number): boolean {
    // A device that cuts only what does not fit fills the buffer, and so sends none larger.
    const mayBeFull = length >= this.#largest;
    this.#largest = Math.max(this.#largest, length);
    return ++this.#alignedPictures >= PICTURES_AS_PROOF && !this.#hasCut && !mayBeFull;
  }
}

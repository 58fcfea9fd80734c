/** Enough to hold a lit frame when one is lost, and few enough to follow a scene that darkens. */
const REMEMBERED_FRAMES = 3;
/** So many turns between bright and dark in a row are no accident of a camera's start. */
const TURNS_AS_PROOF = 4;

function isMuchDarker(brightness: number, than: number): boolean {
  return brightness < 0.85 * than - 2;
}

/** Follows the infrared cameras for face login, whose lamp is on for every other frame. */
export class Illumination {
  readonly #recent: number[] = [];
  #direction = 0;
  #turns = 0;
  #alternates = false;

  /** Whether the camera has been seen to light every other frame. */
  get alternates(): boolean {
    return this.#alternates;
  }

  /** Takes a frame's brightness, and gives whether it is much darker than one just before it. */
  add(brightness: number): boolean {
    const previous = this.#recent.at(-1) ?? brightness;
    const direction = Number(isMuchDarker(previous, brightness)) -
      Number(isMuchDarker(brightness, previous));
    this.#turns = direction * this.#direction < 0 ? this.#turns + 1 : 0;
    this.#direction = direction;
    this.#alternates ||= this.#turns >= TURNS_AS_PROOF;
    const isDarker = this.#recent.some((earlier) => isMuchDarker(brightness, earlier));
    if (this.#recent.push(brightness) > REMEMBERED_FRAMES) this.#recent.shift();
    return isDarker;
  }
}

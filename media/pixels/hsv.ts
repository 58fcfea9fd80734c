import type { SampleArray } from "./samples.ts";

/** Turns 8-bit H, S, V triples into R, G, B in place. `hueSteps` make a full circle. */
export function hsvToRgb(pixels: SampleArray, hueSteps: 180 | 256): void {
  for (let at = 0; at < pixels.length; at += 3) {
    const sixths = pixels[at]! * 6 / hueSteps;
    const value = pixels[at + 2]!;
    const chroma = value * pixels[at + 1]! / 255;
    // Red, green and blue peak at 0, 2 and 4 sixths, and fade from 1 to 2 sixths away.
    for (let component = 0; component < 3; component++) {
      const distance = Math.abs((sixths - 2 * component + 9) % 6 - 3);
      pixels[at + component] = value - chroma * Math.min(1, Math.max(0, distance - 1)) + 0.5;
    }
  }
}

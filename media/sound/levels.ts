// The loudness of interleaved 16-bit samples.

/** The greatest magnitude, from 0 to 1. */
export function peakOf(samples: Int16Array): number {
  let peak = 0;
  for (let i = 0; i < samples.length; i++) {
    const magnitude = Math.abs(samples[i]!);
    if (magnitude > peak) peak = magnitude;
  }
  return peak / 32768;
}

/** Ramps the samples from silence or to it, in place. */
export function fade(samples: Int16Array, channels: number, direction: "in" | "out"): Int16Array {
  const frames = samples.length / channels;
  for (let i = 0; i < samples.length; i++) {
    const part = (Math.floor(i / channels) + 0.5) / frames;
    samples[i] = samples[i]! * (direction === "in" ? part : 1 - part);
  }
  return samples;
}

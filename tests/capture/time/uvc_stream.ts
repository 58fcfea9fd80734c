// The metadata of a made-up UVC camera, as the driver would give it, beside the true times.

const START_US = 5e9;
/** The driver handles packets in batches of this long. */
const BATCH_US = 4000;

/** A seeded source of numbers from 0 up to 1. */
export function randomFrom(seed) {
  let state = seed * 7919 + 1;
  return () => (state = state * 48271 % 2147483647) / 2147483647;
}

/** `delayUs(n, random)` is the host's load, and `gapUs(n)` a pause that has passed before frame n. */
export function uvcStream({
  seed = 1,
  count = 150,
  fps = 30,
  mhz = 48,
  ppm = 0,
  firstTick = 12345,
  latencyUs = 25_000,
  jitterUs = 8000,
  scrs = 7,
  delayUs = () => 0,
  gapUs = () => 0,
} = {}) {
  const random = randomFrom(seed);
  const speed = 1 + ppm / 1e6;
  const busUs = START_US - Math.floor(random() * 2048e3);
  const batchUs = busUs + 125 * Math.floor(random() * 32);
  const clockAt = (us) => firstTick + Math.round((us - START_US) * mhz * speed) >>> 0;
  const sofAt = (us) => Math.floor((us - busUs) / 1000);
  let hostUs = 0;
  return Array.from({ length: count }, (_, n) => {
    const trueUs = START_US + n * 1e6 / fps / speed + gapUs(n);
    const readyUs = trueUs + latencyUs + random() * jitterUs;
    const loadUs = delayUs(n, random);
    const blocks = Array.from({ length: scrs }, (_, i) => {
      const sof = sofAt(readyUs) + i;
      const sentUs = Math.max(readyUs, busUs + sof * 1000);
      const handledUs = batchUs + (Math.floor((sentUs - batchUs) / BATCH_US) + 1) * BATCH_US;
      hostUs = Math.max(hostUs + 5, Math.round(handledUs + 50 + random() * 400 + loadUs));
      return {
        hostUs,
        hostSof: sofAt(hostUs) % 2048,
        pts: clockAt(trueUs),
        stc: clockAt(busUs + sof * 1000),
        deviceSof: sof % 2048,
      };
    });
    return { trueUs, blocks, dequeuedUs: hostUs + 500 };
  });
}

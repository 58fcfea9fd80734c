// What ffmpeg hears in a file.

import { run } from "./cli.ts";

const firstTime = async (path, stream) => {
  const entries = "-show_entries frame=best_effort_timestamp_time -read_intervals %+#20 -of json";
  const { stdout } = await run([
    "ffprobe",
    "-v",
    "error",
    "-select_streams",
    stream,
    ...entries.split(" "),
    path,
  ]);
  return 1e6 * JSON.parse(stdout).frames[0].best_effort_timestamp_time;
};

/**
 * Plays the samples one after another, as an editor does. Gives when each tone begins, and how
 * long the sound is, in microseconds from the first picture.
 */
export async function hear(path) {
  const entries = "-select_streams a -show_entries stream=codec_name,sample_rate -of json".split(
    " ",
  );
  const [[{ codec_name: codec, sample_rate: rate }]] = [
    JSON.parse((await run(["ffprobe", "-v", "error", ...entries, path])).stdout).streams,
  ];
  const { bytes } = await run([
    "ffmpeg",
    "-v",
    "error",
    "-i",
    path,
    "-vn",
    "-ac",
    1,
    "-f",
    "s16le",
    "-",
  ]);
  const samples = new Int16Array(bytes.slice().buffer);
  // Our own files start both tracks at 0, which saves two processes under emulation.
  const offsetUs = codec === "pcm_s16le"
    ? 0
    : await firstTime(path, "a") - await firstTime(path, "v");
  const tones = [];
  // A tone that is heard at once may have begun before the file.
  let lastLoud = rate * 0.1;
  for (let at = 0; at < samples.length; at++) {
    if (Math.abs(samples[at]) < 3000) continue;
    if (at - lastLoud > rate / 100) tones.push(offsetUs + at * 1e6 / rate);
    lastLoud = at;
  }
  return {
    codec,
    rate: Number(rate),
    offsetUs,
    samples,
    tones,
    lengthUs: samples.length * 1e6 / rate,
  };
}

/** How late each tone is, in ms. They truly begin at whole seconds of the monotonic clock. */
export function lateness({ tones }, firstPictureUs) {
  return tones.map((us) => ((firstPictureUs + us + 500_000) % 1e6 - 500_000) / 1000);
}

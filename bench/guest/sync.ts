// How far each tone is from its flash, in recordings of a webcam with its microphone.

import { median } from "../measure.ts";
import { printTable, verdict } from "../table.ts";
import type { Workshop } from "../workshop.ts";
import { type Picture, picturesIn, tonesIn } from "./playback.ts";
import { type Command, FFMPEG, FFMPEG_CAMERA, V4CAP_CAMERA, withUsbWebcam } from "./usb_guest.ts";

const SECONDS = 15;
/** EBU R37, for one stage of a chain. */
const [EARLIEST_MS, LATEST_MS] = [-5, 15];

const words = (text: string): string[] => text.split(" ");

/** Each lacks only the name of its file. */
function linesFor({ v4cap }: Workshop): [string, Command][] {
  const output = words(`-t ${SECONDS} -c:v copy -c:a pcm_s16le`);
  return [
    ["`record --audio auto`", [
      ...[...v4cap, "record", ...V4CAP_CAMERA],
      ...words(`--audio auto --duration ${SECONDS}s`),
    ]],
    ["ffmpeg, usual", [...FFMPEG, ...FFMPEG_CAMERA, ...words("-f alsa -i hw:0"), ...output]],
    // Both inputs are on the wall clock and keep their distance, and the sound follows its stamps.
    ["ffmpeg, tuned", [
      ...[...FFMPEG, ...words("-thread_queue_size 1024 -f alsa -i hw:0")],
      ...[...words("-thread_queue_size 1024 -ts mono2abs -isync 0"), ...FFMPEG_CAMERA],
      ...[...words("-af aresample=async=1000"), ...output],
    ]],
  ];
}

/** Tone and flash truly begin together at each whole second, so half a second is the most to be told. */
function latenessMs(toneUs: number, pictures: readonly Picture[]): number {
  const { timeUs, exposureUs } = pictures.findLast((one) => one.timeUs <= toneUs)!;
  const heardUs = exposureUs + toneUs - timeUs;
  return (heardUs - 1e6 * Math.round(heardUs / 1e6)) / 1000;
}

export async function measureSync(workshop: Workshop): Promise<void> {
  const lines = linesFor(workshop);
  const commands = lines.map(([, command], at) => [...command, `${at}.mkv`]);
  const visit = await withUsbWebcam(workshop, "mic=16000 ppm=-100 mic_ppm=100", commands);
  const rows: string[][] = [];
  for (const [at, [title]] of lines.entries()) {
    const pictures = await picturesIn(visit, `${at}.mkv`);
    const tones = (await tonesIn(visit, `${at}.mkv`)).filter((us) => us >= pictures[0]!.timeUs);
    const late = tones.map((us) => latenessMs(us, pictures));
    if (late.length === 0) throw new Error(`${title} recorded no tone`);
    const [earliest, latest] = [Math.min(...late), Math.max(...late)];
    rows.push([
      title,
      `${late.length}`,
      ...[median(late), earliest, latest].map((ms) => `${ms.toFixed(1)} ms`),
      verdict(earliest >= EARLIEST_MS && latest <= LATEST_MS),
    ]);
  }
  const head = [
    "Tool",
    "Tones",
    "Median",
    "Earliest",
    "Latest",
    `${EARLIEST_MS} to ${LATEST_MS} ms`,
  ];
  printTable("How late a tone is after its flash", head, rows);
}

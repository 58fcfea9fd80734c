// How libx264 spends the pictures that it may hold.

/** Those of the preset `veryfast`. */
const [LOOK_AHEAD, B_FRAMES, THREADS_PER_CORE] = [10, 3, 1.5];
const SHORTEST_PAUSE = { seconds: 0.5, intervals: 3 };
/** ffmpeg has the filter `setts` from this version on. */
const SETTS_VERSION = 4.4;

/** ffmpeg's options for an encoder that holds at most `waiting` pictures, which play at `fps`. */
export function x264Settings(waiting: number, fps: number, version: number): string {
  if (waiting === 0) return "-tune zerolatency";
  const lookAhead = Math.min(LOOK_AHEAD, Math.ceil(waiting / 2));
  const usefulThreads = Math.floor(navigator.hardwareConcurrency * THREADS_PER_CORE);
  // Each further thread holds a picture.
  const threads = Math.min(usefulThreads, 1 + waiting - lookAhead);
  const reordering = version < SETTS_VERSION
    ? "-bf 0"
    : bFrames(Math.min(B_FRAMES, lookAhead), fps);
  // The defaults of the last two hold more pictures. Each keeps its time all the same.
  const params = `rc-lookahead=${lookAhead}:sync-lookahead=0:force-cfr=1`;
  return `-threads ${threads} ${reordering} -x264-params ${params}`;
}

/**
 * With B-frames, a picture is decoded at the time of an earlier one. Across a pause, that would put
 * the file's length and its seeking out by the whole pause. So a keyframe follows each pause, and
 * no picture is decoded further ahead of its time than reordering can need.
 */
function bFrames(count: number, fps: number): string {
  const pause = Math.max(SHORTEST_PAUSE.seconds, SHORTEST_PAUSE.intervals / fps);
  const followsPause = `gt(t-ld(0),${pause})+0*st(0,t)`;
  const decodingTime = `max(DTS\\,PTS-${(count + 2) * pause}/TB)`;
  return `-bf ${count} -force_key_frames expr:${followsPause} -forced-idr 1 ` +
    `-bsf:v setts=pts=PTS:dts=${decodingTime}`;
}

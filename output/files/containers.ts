import type { MatroskaInfo } from "../../media/containers/matroska.ts";
import type { Muxer, Track } from "../../media/containers/track.ts";
import type { Plan } from "../../jobs/file_options.ts";
import { openSink, type Sink, type SinkOptions } from "../bytes/byte_queue.ts";

/** How one type of recording is put together. */
export interface Container {
  createMuxer(track: Track, info: MatroskaInfo): Muxer;
  openSink(path: string, track: Track, options: SinkOptions): Promise<Sink>;
  /** Whether frames of another size or format can follow in the same stream of bytes. */
  readonly holdsAnyMode: boolean;
  /** Whether ffmpeg makes the file, so that it is not as long as what the sink was given. */
  readonly isConverted?: boolean;
}

const openPlainSink: Container["openSink"] = (path, _, options) => openSink(path, options);

/** Loads the code for the plan's type alone. Throws if the type takes ffmpeg and there is none. */
export async function loadContainer(plan: Plan): Promise<Container> {
  const { type } = plan;
  if (type === "mkv" || type === "mp4" || type === "webm") {
    const { MatroskaMuxer } = await import("../../media/containers/matroska.ts");
    return {
      createMuxer: (_, info) => new MatroskaMuxer(info),
      openSink: type === "mkv"
        ? openPlainSink
        : await (await import("./ffmpeg_conversion.ts")).prepareFfmpeg(plan),
      holdsAnyMode: false,
      isConverted: type !== "mkv",
    };
  }
  if (type === "y4m") {
    const { Y4mMuxer } = await import("../../media/containers/y4m_muxer.ts");
    return {
      createMuxer: (track, { fps }) => new Y4mMuxer(track, fps),
      openSink: openPlainSink,
      holdsAnyMode: false,
    };
  }
  const { BareMuxer } = await import("../../media/containers/bare_muxer.ts");
  return { createMuxer: () => new BareMuxer(), openSink: openPlainSink, holdsAnyMode: true };
}

import { V4capError } from "../base/errors.ts";
import type { Output, PluginContext, Stream } from "../capture/contract.ts";
import { FrameWriter } from "./frame_writer.ts";
import { chooseMethod } from "./encode/methods.ts";
import { type OutputOptions, type Plan, planOutput } from "../jobs/file_options.ts";
import type { Writer } from "./files/writer.ts";

export type { OutputOptions } from "../jobs/file_options.ts";

/** The plugin that writes files. */
export interface FileOutput extends Output {
  /** Whether frames of this format can be written, for choosing a mode. */
  accepts(fourcc: string): boolean;
}

type CreateWriter = (stream: Stream, context: PluginContext) => Writer;

/**
 * Makes the last stage of a chain. Whatever can be checked without a camera is checked here, and
 * nothing is created before the first frame.
 */
export async function createOutput(
  name: string | undefined,
  options: OutputOptions,
): Promise<FileOutput> {
  const plan = await planOutput(name, options);
  const createWriter = await loadWriter(plan);
  let writer: Writer | undefined;
  let frames: FrameWriter | undefined;

  return {
    name: "output",
    orientation: plan.orientation,
    get bytes() {
      return writer?.bytes ?? 0;
    },
    accepts: (fourcc) => typeof chooseMethod(plan, fourcc) === "string",

    async start(stream, context) {
      if (stream.width === 0 && (plan.type !== "raw" || plan.orientation)) {
        const cause = `${stream.device} gives data and no pictures`;
        throw new V4capError(
          "unsupported",
          `Cannot write .${plan.type}: ${cause}. Write it to .raw as it is`,
        );
      }
      writer = createWriter(stream, context);
      frames = new FrameWriter(plan, writer, context);
      await frames.prepare(stream);
      const method = chooseMethod(plan, stream.format);
      const compresses = method === "jpeg" || plan.type === "mp4" || plan.type === "webm";
      if (plan.quality !== undefined && !compresses) {
        context.warn(`--quality has no effect on ${stream.format} written as .${plan.type}`);
      }
    },
    warmUp: (stream) => frames?.warmUp(stream),
    idleUs: () => frames!.idleUs,
    frame: (frame) => frames!.write(frame),
    event({ event }) {
      if (event === "restarted" || event === "reconnected") frames?.expectGap();
    },
    stop: ({ ended }) => frames?.finish(ended),
  };
}

async function loadWriter(plan: Plan): Promise<CreateWriter> {
  if (plan.isStills && !plan.isStream) {
    const { Stills } = await import("./files/stills.ts");
    return (_, context) => new Stills(plan, context);
  }
  const [{ Recording }, { loadContainer }] = await Promise.all([
    import("./files/recording.ts"),
    import("./files/containers.ts"),
  ]);
  const container = await loadContainer(plan);
  return (stream, context) => new Recording(plan, container, stream, context);
}

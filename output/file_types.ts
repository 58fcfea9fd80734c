import { V4capError } from "../base/errors.ts";
import { listed } from "../base/values.ts";

export const STILL_TYPES = ["jpg", "png", "ppm", "pgm", "raw"] as const;
const RECORDING_TYPES = ["mkv", "y4m", "mjpeg", "h264", "raw", "mp4", "webm"] as const;

export type FileType = (typeof STILL_TYPES | typeof RECORDING_TYPES)[number];

export const ALL_TYPES: readonly FileType[] = [...new Set([...RECORDING_TYPES, ...STILL_TYPES])];

const ALIASES = new Map<string, FileType>([["jpeg", "jpg"], ["mjpg", "mjpeg"], ["264", "h264"]]);

/** Whether ffmpeg makes files of this type, from Matroska that it is fed. */
export const isConverted = (type: FileType): type is "mp4" | "webm" =>
  type === "mp4" || type === "webm";

/** What follows the last dot of a file's name, if anything does. */
export function extensionOf(name: string): string | undefined {
  return /\.([^./]+)$/.exec(name)?.[1];
}

/** The type that an extension stands for. Throws, listing the job's types, if there is none. */
export function parseFileType(
  job: "snap" | "record",
  extension: string | undefined,
  subject: string,
): FileType {
  const known = job === "snap" ? STILL_TYPES : ALL_TYPES;
  const word = extension?.toLowerCase().replace(/^\./, "") ?? "";
  const type = ALIASES.get(word) ?? ALL_TYPES.find((candidate) => candidate === word);
  if (type && (known as readonly FileType[]).includes(type)) return type;
  const cause = type
    ? `.${type} is for record, not for snap`
    : word
    ? `.${word} is not a known type`
    : "it names no type";
  const choices = listed(known.map((name) => `.${name}`), "or");
  throw new V4capError(
    "invalid-option",
    `Cannot use ${subject}: ${cause}. Use ${choices}, in the name or with --as`,
  );
}

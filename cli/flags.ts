// The flags that commands share. Their values stay text: the library checks them.

export interface Flag {
  readonly brief: string;
  /** What stands for its value in the help. A flag without one is a switch. */
  readonly placeholder?: string;
  readonly repeats?: true;
  /** What a shell offers, where the values are a fixed set. */
  readonly choices?: readonly string[];
}

export type Flags = Readonly<Record<string, Flag>>;

/** What the user gave for each flag. */
export type Values<F extends Flags> = {
  readonly [Name in keyof F]?: F[Name] extends { repeats: true } ? readonly string[]
    : F[Name] extends { placeholder: string } ? string
    : boolean;
};

/** `maxBuffers` as `max-buffers`. */
export function flagName(key: string): string {
  return key.replaceAll(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export const ALIASES = { d: "device", q: "quiet", v: "verbose" } as const;

export const OUTPUT_METHODS = ["auto", "write", "mmap", "userptr", "dmabuf"];

export const GENERAL = {
  json: { brief: "Print the result as JSON" },
  quiet: { brief: "No progress and no summary" },
  verbose: { brief: "Print every ioctl" },
} as const satisfies Flags;

export const DEVICE = {
  device: {
    placeholder: "DEVICE",
    brief: "Path, number, part of a name, serial:…, port:… or virtual",
  },
} as const satisfies Flags;

export const MODE = {
  format: { placeholder: "FORMAT", brief: "Fourcc or usual name: MJPG, yuyv422, …" },
  size: { placeholder: "SIZE", brief: "1280x720, 720p or max" },
  fps: { placeholder: "RATE", brief: "30, 29.97 or 30000/1001" },
} as const satisfies Flags;

export const BUFFERS = {
  io: {
    placeholder: "METHOD",
    brief: "auto (default), read, mmap, userptr or dmabuf",
    choices: ["auto", "read", "mmap", "userptr", "dmabuf"],
  },
  buffers: { placeholder: "N", brief: "Buffers to ask the driver for (default: 6)" },
} as const satisfies Flags;

export const ENDS = {
  frames: { placeholder: "N", brief: "End after N good frames" },
  duration: { placeholder: "TIME", brief: "End after 500ms, 10s, 1.5m, 2h, …" },
} as const satisfies Flags;

/** What every command that streams from a camera takes. */
export const CAPTURE = {
  ...DEVICE,
  ...MODE,
  input: { placeholder: "INPUT", brief: "Input, by number or name" },
  standard: { placeholder: "NAME", brief: "TV standard (default: as detected)" },
  set: { placeholder: "NAME=VALUE", repeats: true, brief: "Set a control; repeatable" },
  skip: { placeholder: "N", brief: "Drop exactly N frames first" },
  plugin: {
    placeholder: "PLUGIN",
    repeats: true,
    brief: "NAME_OR_PATH[,key=value…]; repeatable. See `v4cap plugins`",
  },
  log: { placeholder: "FILE", brief: "Timestamp log: .jsonl, .csv or -" },
  timeout: { placeholder: "TIME", brief: "Longest wait for a frame (default: 5s)" },
  reconnect: { brief: "Wait for a lost camera and go on" },
  ...BUFFERS,
  maxBuffers: { placeholder: "N", brief: "Grow to N buffers while plugins are slow (default: 32)" },
  bufferSize: { placeholder: "BYTES", brief: "Make each plane at least this large" },
} as const satisfies Flags;

export const FILE = {
  as: { placeholder: "TYPE", brief: "File type, where the name has none" },
  quality: { placeholder: "Q", brief: "JPEG quality, 1 to 100" },
  rotate: {
    placeholder: "DEGREES",
    brief: "Turn clockwise by 90, 180 or 270",
    choices: ["90", "180", "270"],
  },
  flip: { placeholder: "h|v", brief: "Mirror, after any turn", choices: ["h", "v"] },
  overwrite: { brief: "Let record replace a file" },
} as const satisfies Flags;

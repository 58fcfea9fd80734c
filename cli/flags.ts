// Every flag. Its entry gives the parsing, the help, the completions and, by `deno task flags`,
// docs/flags.md. Values stay text: the library checks them.

/** The headings of the help, in its order. */
export const FLAG_GROUPS = [
  "Camera",
  "Mode",
  "Limits",
  "Output",
  "Shape",
  "Left running",
  "Sound",
  "Plugins and log",
  "Converter or encoder",
  "Buffers",
  "General",
] as const;

export interface Flag {
  readonly group: typeof FLAG_GROUPS[number];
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

/** The short form of a flag, if it has one. */
export function flagLetter(key: string): string | undefined {
  return Object.entries(ALIASES).find(([, long]) => long === key)?.[0];
}

const OUTPUT_METHODS = ["auto", "write", "mmap", "userptr", "dmabuf"];

export const GENERAL = {
  json: { group: "General", brief: "Print the result as JSON" },
  quiet: { group: "General", brief: "No progress and no summary" },
  verbose: { group: "General", brief: "Print every ioctl" },
} as const satisfies Flags;

export const DEVICE = {
  device: {
    group: "Camera",
    placeholder: "DEVICE",
    brief: "Path, number, part of a name, serial:…, port:… or virtual",
  },
} as const satisfies Flags;

export const CONTROLS = {
  ...DEVICE,
  reset: { group: "Camera", brief: "First set every control to its default" },
  load: { group: "Camera", placeholder: "FILE", brief: "Then set those that a file has saved" },
  save: { group: "Output", placeholder: "FILE", brief: "Save the settings as JSON; - for stdout" },
  watch: { group: "Output", brief: "Print changes until Ctrl-C; with --json, one a line" },
} as const satisfies Flags;

/** What every command that streams from a camera takes. */
export const CAPTURE = {
  ...DEVICE,
  format: { group: "Mode", placeholder: "FORMAT", brief: "Fourcc or usual name: MJPG, yuyv422, …" },
  size: { group: "Mode", placeholder: "SIZE", brief: "1280x720, 720p or max" },
  fps: { group: "Mode", placeholder: "RATE", brief: "30, 29.97 or 30000/1001" },
  input: { group: "Camera", placeholder: "INPUT", brief: "Input, by number or name" },
  standard: { group: "Mode", placeholder: "NAME", brief: "TV standard (default: as detected)" },
  set: {
    group: "Camera",
    placeholder: "NAME=VALUE",
    repeats: true,
    brief: "Set a control; repeatable",
  },
  controls: { group: "Camera", placeholder: "FILE", brief: "Set saved controls; --set wins" },
  assume: {
    group: "Mode",
    placeholder: "KEY=VALUE",
    repeats: true,
    brief: "Correct the driver's range, matrix, format, stride or field; repeatable",
  },
  skip: { group: "Limits", placeholder: "N", brief: "Drop exactly N frames first" },
  plugin: {
    group: "Plugins and log",
    placeholder: "PLUGIN",
    repeats: true,
    brief: "NAME_OR_PATH[,key=value…]; repeatable. See `v4cap plugins`",
  },
  log: { group: "Plugins and log", placeholder: "FILE", brief: "Timestamp log: .jsonl, .csv or -" },
  timing: {
    group: "Plugins and log",
    placeholder: "CLOCK",
    brief: "What times rest on: auto (default), camera or driver",
    choices: ["auto", "camera", "driver"],
  },
  timeout: {
    group: "Limits",
    placeholder: "TIME",
    brief: "Longest wait for a frame (default: 5s)",
  },
  reconnect: { group: "Camera", brief: "Wait for a lost camera and go on" },
  io: {
    group: "Buffers",
    placeholder: "METHOD",
    brief: "auto (default), read, mmap, userptr or dmabuf",
    choices: ["auto", "read", "mmap", "userptr", "dmabuf"],
  },
  buffers: {
    group: "Buffers",
    placeholder: "N",
    brief: "Buffers to ask the driver for (default: a second's worth)",
  },
  maxBuffers: {
    group: "Buffers",
    placeholder: "N",
    brief: "Grow to N buffers while plugins are slow (default: 32)",
  },
  bufferSize: {
    group: "Buffers",
    placeholder: "BYTES",
    brief: "Make each plane at least this large",
  },
} as const satisfies Flags;

const ENDS = {
  frames: { group: "Limits", placeholder: "N", brief: "End after N good frames" },
  duration: { group: "Limits", placeholder: "TIME", brief: "End after 500ms, 10s, 1.5m, 2h, …" },
} as const satisfies Flags;

/** What both `snap` and `record` take. */
const FILE = {
  as: { group: "Output", placeholder: "TYPE", brief: "File type, where the name has none" },
  quality: { group: "Output", placeholder: "Q", brief: "JPEG quality, 1 to 100" },
  crop: { group: "Shape", placeholder: "WxH+X+Y", brief: "Keep this part; centred without +X+Y" },
  scale: { group: "Shape", placeholder: "SIZE", brief: "Then scale to WxH, Wx, xH or 720p" },
  rotate: {
    group: "Shape",
    placeholder: "DEGREES",
    brief: "Then turn clockwise by 90, 180, 270 or -90",
    choices: ["90", "180", "270", "-90", "0"],
  },
  flip: {
    group: "Shape",
    placeholder: "h|v",
    brief: "Mirror, after any turn",
    choices: ["h", "v"],
  },
  overwrite: { group: "Output", brief: "Let record replace a file" },
  also: {
    group: "Output",
    placeholder: "FILE[,key=value…]",
    repeats: true,
    brief: "One more output, with every, crop, scale, quality, codec, segment, keep, as",
  },
  keep: {
    group: "Left running",
    placeholder: "N|TIME|SIZE",
    brief: "Delete the oldest files beyond 100, 7d or 20GB",
  },
  minFree: {
    group: "Left running",
    placeholder: "SIZE",
    brief: "Delete the oldest files to keep this much free",
  },
} as const satisfies Flags;

export const SNAP = {
  count: { group: "Limits", placeholder: "N", brief: "Take N pictures" },
  every: {
    group: "Limits",
    placeholder: "TIME",
    brief: "Time between pictures; no end without --count",
  },
  ...FILE,
  ...CAPTURE,
} as const satisfies Flags;

export const RECORD = {
  ...ENDS,
  codec: {
    group: "Output",
    placeholder: "CODEC",
    brief: "auto (default), copy or mjpeg",
    choices: ["auto", "copy", "mjpeg"],
  },
  verify: {
    group: "Output",
    brief: "Check JPEG frames that are copied, and leave out damaged ones",
  },
  every: {
    group: "Limits",
    placeholder: "TIME",
    brief: "Keep only the frame nearest to each multiple of TIME",
  },
  playFps: {
    group: "Output",
    placeholder: "RATE",
    brief: "Play the frames at this rate: a time-lapse",
  },
  segment: {
    group: "Left running",
    placeholder: "TIME",
    brief: "Start a new file after this long",
  },
  audio: {
    group: "Sound",
    placeholder: "MICROPHONE",
    brief: "auto (the camera's own), an ALSA name such as hw:1, or virtual",
    choices: ["auto", "default", "virtual"],
  },
  audioDelay: {
    group: "Sound",
    placeholder: "TIME",
    brief: "How much the source's sound lags; may be negative",
  },
  through: {
    group: "Converter or encoder",
    placeholder: "DEVICE",
    brief: "Pass frames through a converter or encoder",
  },
  throughFormat: {
    group: "Converter or encoder",
    placeholder: "FORMAT",
    brief: "What that device is to make",
  },
  throughSet: {
    group: "Converter or encoder",
    placeholder: "NAME=VALUE",
    repeats: true,
    brief: "Set one of its controls; repeatable",
  },
  throughIo: {
    group: "Converter or encoder",
    placeholder: "METHOD",
    brief: "Its method: auto (default), mmap, userptr or dmabuf",
    choices: ["auto", "mmap", "userptr", "dmabuf"],
  },
  ...FILE,
  ...CAPTURE,
} as const satisfies Flags;

export const WATCH = { ...ENDS, ...CAPTURE } as const satisfies Flags;

export const FORWARD = {
  to: { group: "Output", placeholder: "DEVICE", brief: "The output device (required)" },
  toIo: {
    group: "Output",
    placeholder: "METHOD",
    brief: "Its method: auto (default), write, mmap, userptr or dmabuf",
    choices: OUTPUT_METHODS,
  },
  ...ENDS,
  ...CAPTURE,
  maxBuffers: {
    ...CAPTURE.maxBuffers,
    brief: "Grow to N buffers while the output is slow (default: 6)",
  },
} as const satisfies Flags;

export const PLAY = {
  ...ENDS,
  device: {
    group: "Output",
    placeholder: "DEVICE",
    brief: "The output (default: the first output node)",
  },
  as: {
    group: "Mode",
    placeholder: "TYPE",
    brief: "raw or y4m (default: by name and first bytes)",
    choices: ["raw", "y4m"],
  },
  format: { ...CAPTURE.format, brief: "Of raw frames, or to convert Y4M to" },
  size: { ...CAPTURE.size, brief: "Of raw frames (default: the device's)" },
  fps: { ...CAPTURE.fps, brief: "The pace (default: the file's, else the device's)" },
  io: {
    ...CAPTURE.io,
    brief: "auto (default), write, mmap, userptr or dmabuf",
    choices: OUTPUT_METHODS,
  },
  buffers: { ...CAPTURE.buffers, brief: "Buffers to ask the driver for (default: 4)" },
  timeout: { ...CAPTURE.timeout, brief: "Longest wait for the device (default: 5s)" },
} as const satisfies Flags;

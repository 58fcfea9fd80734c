/** The path of the ffmpeg program, if there is one on PATH. */
export function findFfmpeg(): string | undefined {
  const folders = Deno.env.get("PATH")?.split(":").filter(Boolean) ?? [];
  return folders.map((folder) => `${folder}/ffmpeg`).find(isProgram);
}

function isProgram(path: string): boolean {
  try {
    const { isFile, mode } = Deno.statSync(path);
    return isFile && ((mode ?? 0) & 0o111) !== 0;
  } catch {
    return false;
  }
}

/** A running ffmpeg. */
export interface Ffmpeg {
  readonly stdin: WritableStream<Uint8Array>;
  readonly stdout: ReadableStream<Uint8Array>;
  /** Resolves when it has ended: to its complaint if it failed. */
  readonly ended: Promise<string | undefined>;
}

export function startFfmpeg(args: readonly string[]): Ffmpeg {
  const child = new Deno.Command(findFfmpeg() ?? "ffmpeg", {
    args: ["-hide_banner", "-loglevel", "error", ...args],
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
    // Ctrl-C goes to the terminal's whole process group. ffmpeg is to end when its input does.
    detached: true,
  }).spawn();
  const ended = Promise.all([child.status, lastLine(child.stderr)]).then(([status, line]) => {
    // Some versions exit with 0 after they could not finish the file.
    if (status.success && !/No space left|Error writing trailer/.test(line)) return undefined;
    return line || `it ended with ${status.signal ?? `status ${status.code}`}`;
  });
  return { stdin: child.stdin, stdout: child.stdout, ended };
}

async function lastLine(stream: ReadableStream<Uint8Array>): Promise<string> {
  const decoder = new TextDecoder();
  let tail = "";
  for await (const chunk of stream) {
    tail = (tail + decoder.decode(chunk, { stream: true })).slice(-1000);
  }
  return tail.trim().split("\n").at(-1)!;
}

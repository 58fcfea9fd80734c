import { v4cap } from "./cli.ts";
import { webcam } from "./media.ts";

/** Gives a function that runs a command line in `folder`, beside a 640x360 fakecam with these payloads. */
export function cameraIn(folder, format, payloads, settings = {}) {
  const fakecam = webcam(folder, format, payloads, { SIZE: "640x360", FPS: 120, ...settings });
  return (line, env) => v4cap(line.split(" "), { fakecam, env, cwd: folder, timeout: 60_000 });
}

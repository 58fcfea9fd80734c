// One checked run of one tool that is left running.

import { run } from "../programs.ts";
import type { Workshop } from "../workshop.ts";
import { type Film, shoot, shootAwakening } from "./films.ts";
import { type Footage, review } from "./footage.ts";
import type { Setting, Tool } from "./jobs.ts";
import { leaveRunning, type Load, RUN_SECONDS, sleep } from "./leave_running.ts";

export interface Shift extends Load, Footage {
  /** Whether the tool passed on about as many frames as it should. If not, its load is too low. */
  readonly isComplete: boolean;
}

/** How long an awakening's busy end is shown, less the tool's start. */
const AWAKE_SECONDS = 4;
/** A recording with more than this from before then was set off by noise. */
const PRE_ROLL_SECONDS = 2;
/** For a tool to start. A viewer who came sooner would get ustreamer's blank picture. */
const START_SECONDS = 2;
/** The least share of the frames that a tool has to pass on. */
const LEAST_PASSED = 0.95;

function freePorts(): [number, number] {
  using first = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using second = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return [first.addr.port, second.addr.port];
}

/** Saves a live picture until its server ends, which to curl is a failure. */
async function view(address: string, file: string): Promise<void> {
  await sleep(START_SECONDS);
  await run(["curl", "--noproxy", "*", "--output", file, address]).catch(() => {});
}

function filmFor({ folder }: Workshop, { mode, scene }: Setting): Promise<Film> {
  return scene === "awakening"
    ? shootAwakening(folder, mode, RUN_SECONDS + 1)
    : shoot(folder, mode, scene);
}

export async function workShift(workshop: Workshop, setting: Setting, tool: Tool): Promise<Shift> {
  const film = await filmFor(workshop, setting);
  const folder = await Deno.makeTempDir({ dir: workshop.folder });
  const order = { film, file: `${folder}/output.${setting.type}`, ports: freePorts() };
  const command = [...tool.name === "v4cap" ? workshop.v4cap : [tool.name], ...tool.args(order)];
  const awakens = setting.scene === "awakening";
  try {
    // The first start of a bundle compiles it, which takes memory of its own.
    await run([...workshop.v4cap, "--version"]);
    // No run pays for the disk's work on the one before.
    await run(["sync", "--file-system", folder]);
    const [load] = await Promise.all([
      leaveRunning(command, film, awakens ? 1 + AWAKE_SECONDS : 0),
      tool.route && view(`http://127.0.0.1:${order.ports[0]}${tool.route}`, order.file),
    ]);
    const footage = await review(order.file, film);
    const seconds = footage.frames / film.fps;
    const isComplete = awakens
      ? seconds < AWAKE_SECONDS + PRE_ROLL_SECONDS
      : seconds > LEAST_PASSED * (RUN_SECONDS - START_SECONDS);
    return { ...load, ...footage, isComplete };
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

// Measures the bundle, and prints the tables of docs/performance.md.
//
//   deno task bench [PART…]     a job's name, or one of the further parts; default: all

import { measureFallback } from "./fallback.ts";
import { measureGrowth } from "./growth.ts";
import { compareIoMethods } from "./io_methods.ts";
import { JOBS } from "./jobs.ts";
import { measureLatency } from "./latency.ts";
import { measurePlugins } from "./plugins.ts";
import { demand } from "./programs.ts";
import { compareTools } from "./races.ts";
import { openWorkshop } from "./workshop.ts";

const FURTHER = {
  fallback: measureFallback,
  plugins: measurePlugins,
  latency: measureLatency,
  io: compareIoMethods,
  growth: measureGrowth,
};

const names = [...JOBS.map(({ name }) => name), ...Object.keys(FURTHER)];
const unknown = Deno.args.find((name) => !names.includes(name));
if (unknown) {
  console.error(`No part is named ${unknown}: choose from ${names.join(", ")}`);
  Deno.exit(2);
}
const chosen = Deno.args.length > 0 ? Deno.args : names;

await demand("ffmpeg", "fswebcam", "time", "v4l2-ctl");
await using workshop = await openWorkshop();
const jobs = JOBS.filter(({ name }) => chosen.includes(name));
if (jobs.length > 0) await compareTools(workshop, jobs);
for (const [name, measure] of Object.entries(FURTHER)) {
  if (!chosen.includes(name)) continue;
  console.error(`Running ${name}`);
  await measure(workshop);
}

import type { PluginContext } from "../../capture/contract.ts";
import type { Plan } from "../plan.ts";
import type { Writer } from "./writer.ts";

export type CreateWriter = (camera: string, context: PluginContext) => Writer;

/** Loads the code for the plan's kind of file alone. */
export async function loadWriter(plan: Plan): Promise<CreateWriter> {
  if (plan.isStills && !plan.isStream) {
    const { Stills } = await import("./stills.ts");
    return (_, context) => new Stills(plan, context);
  }
  const [{ Recording }, { loadContainer }] = await Promise.all([
    import("./recording.ts"),
    import("./containers.ts"),
  ]);
  const container = await loadContainer(plan);
  return (camera, context) => new Recording(plan, container, camera, context);
}

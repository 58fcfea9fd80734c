import { messageOf, V4capError } from "../../base/errors.ts";
import type { Access } from "./access.ts";
import type { Routes } from "./routes.ts";

/** How long the last pictures get to leave. A viewer who has stopped reading is cut off then. */
const GOODBYE_MS = 200;

export interface Server {
  readonly port: number;
  close(): Promise<void>;
}

function whyNot(error: unknown): string {
  if (error instanceof Deno.errors.AddrInUse) {
    return "the port is in use. Give another with port=N, or port=0 for any free one";
  }
  if (error instanceof Deno.errors.PermissionDenied) {
    return "permission denied. Give a port above 1023";
  }
  const reason = messageOf(error).replace(/ \(os error.*/s, "");
  return `${reason}. Give host= an address of this machine, or 0.0.0.0 for all of them`;
}

export function listen({ host }: Access, port: number, routes: Routes): Server {
  const cutOff = new AbortController();
  let server: Deno.HttpServer<Deno.NetAddr>;
  try {
    server = Deno.serve(
      { hostname: host, port, signal: cutOff.signal, onListen() {} },
      (request, { completed }) => routes.answer(request, completed),
    );
  } catch (error) {
    const message = `Cannot serve the preview on ${host}, port ${port}: ${whyNot(error)}`;
    throw new V4capError("output-failed", message, { cause: error });
  }
  return {
    port: server.addr.port,
    async close() {
      if (routes.hasViewers) await new Promise((resolve) => setTimeout(resolve, GOODBYE_MS));
      cutOff.abort();
      await server.finished;
    },
  };
}

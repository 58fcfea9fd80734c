import { LIMITS } from "../../base/limits.ts";
import { joinBytes, totalLength } from "../../media/bytes.ts";
import { type Access, refusalOf } from "./access.ts";
import { PAGE } from "./page.ts";
import type { LivePictures, Viewer } from "./pictures.ts";
import type { Status } from "./status.ts";

const SNAPSHOT_WAIT_MS = 10_000;
const BOUNDARY = "v4cap-frame";
const HEADERS = {
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  // The address may hold the token.
  "referrer-policy": "no-referrer",
};
const PAGE_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; " +
  "img-src 'self' data:; connect-src 'self'";
/** mjpg-streamer's addresses, which OctoPrint and Home Assistant set-ups use. */
const ACTIONS = new Map([["stream", "/stream.mjpg"], ["snapshot", "/snapshot.jpg"]]);

const encoder = new TextEncoder();
const PART_END = encoder.encode(`\r\n--${BOUNDARY}\r\n`);

function reply(body: BodyInit | null, type: string, headers = {}): Response {
  return new Response(body, { headers: { ...HEADERS, "content-type": type, ...headers } });
}

function refuse(status: number, reason: string, headers = {}): Response {
  return new Response(`${reason}\n`, { status, headers: { ...HEADERS, ...headers } });
}

/** The boundary follows at once, since browsers show a picture only when they have seen it. */
function partOf(jpeg: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const head = `Content-Type: image/jpeg\r\nContent-Length: ${totalLength(jpeg)}\r\n\r\n`;
  return joinBytes([encoder.encode(head), ...jpeg, PART_END]);
}

/** Answers the preview's requests. */
export class Routes {
  readonly #access: Access;
  readonly #pictures: LivePictures;
  readonly #status: Status;
  /** Those of the stream. */
  readonly #viewers = new Set<Viewer>();

  constructor(access: Access, pictures: LivePictures, status: Status) {
    this.#access = access;
    this.#pictures = pictures;
    this.#status = status;
  }

  get hasViewers(): boolean {
    return this.#viewers.size > 0;
  }

  /** `completed` settles when the response has been sent, or its reader has gone. */
  answer(request: Request, completed: Promise<void>): Response | Promise<Response> {
    const url = URL.parse(request.url);
    if (!url) return refuse(400, "This is no address.");
    const refusal = refusalOf(this.#access, request.headers, url.searchParams);
    if (refusal) return refuse(403, refusal);
    if (request.method !== "GET" && request.method !== "HEAD") {
      return refuse(405, "The preview can only be read.", { allow: "GET, HEAD" });
    }
    const { problem } = this.#pictures;
    switch (ACTIONS.get(url.searchParams.get("action") ?? "") ?? url.pathname) {
      case "/":
        return reply(PAGE, "text/html; charset=utf-8", { "content-security-policy": PAGE_POLICY });
      case "/status.json":
        return Response.json(this.#status.describe(this.#viewers.size, problem), {
          headers: HEADERS,
        });
      case "/snapshot.jpg":
        return problem ? refuse(501, problem) : this.#snapshot();
      case "/stream.mjpg":
        return problem ? refuse(501, problem) : this.#stream(request, completed);
      default:
        return refuse(404, "The preview has /, /stream.mjpg, /snapshot.jpg and /status.json.");
    }
  }

  #snapshot(): Promise<Response> {
    return new Promise((resolve) => {
      const viewer: Viewer = (jpeg) => {
        clearTimeout(timer);
        this.#pictures.withdraw(viewer);
        resolve(
          jpeg
            ? reply(joinBytes(jpeg), "image/jpeg")
            : refuse(503, "No frame reached the preview."),
        );
      };
      const timer = setTimeout(() => viewer(undefined), SNAPSHOT_WAIT_MS);
      this.#pictures.request(viewer);
    });
  }

  #stream(request: Request, completed: Promise<void>): Response {
    const type = `multipart/x-mixed-replace; boundary=${BOUNDARY}`;
    if (request.method === "HEAD") return reply(null, type);
    if (this.#viewers.size >= LIMITS.viewers) {
      return refuse(503, `The preview has its limit of ${LIMITS.viewers} viewers. Close one.`);
    }
    let parts: ReadableStreamDefaultController<Uint8Array>;
    let sent: Uint8Array<ArrayBuffer> | undefined;
    const viewer: Viewer = (jpeg) => {
      if (!jpeg) return parts.close();
      // The server has taken the last part, or it would not ask for this one. Left to the garbage
      // collector, each would get fresh pages, whose faults are a quarter of the run's work.
      sent?.buffer.transfer(0);
      parts.enqueue(sent = partOf(jpeg));
    };
    const leave = () => {
      this.#viewers.delete(viewer);
      this.#pictures.withdraw(viewer);
    };
    this.#viewers.add(viewer);
    completed.then(leave, leave);
    const body = new ReadableStream<Uint8Array>({
      start(controller) {
        parts = controller;
        parts.enqueue(encoder.encode(`--${BOUNDARY}\r\n`));
      },
      pull: () => this.#viewers.has(viewer) ? this.#pictures.request(viewer) : parts.close(),
      cancel: leave,
    }, { highWaterMark: 0 });
    return reply(body, type);
  }
}

import { LIMITS } from "../../base/limits.ts";
import { joinBytes } from "../../media/bytes.ts";
import { type Access, refusalOf } from "./access.ts";
import { PAGE } from "./page.ts";
import type { LivePictures } from "./pictures.ts";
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

function reply(body: BodyInit | null, type: string, headers = {}): Response {
  return new Response(body, { headers: { ...HEADERS, "content-type": type, ...headers } });
}

function refuse(status: number, reason: string, headers = {}): Response {
  return new Response(`${reason}\n`, { status, headers: { ...HEADERS, ...headers } });
}

/** The boundary follows at once, since browsers show a picture only when they have seen it. */
function partOf(jpeg: Uint8Array): Uint8Array {
  const head = `Content-Type: image/jpeg\r\nContent-Length: ${jpeg.length}\r\n\r\n`;
  return joinBytes([encoder.encode(head), jpeg, encoder.encode(`\r\n--${BOUNDARY}\r\n`)]);
}

/** Answers the preview's requests. */
export class Routes {
  readonly #access: Access;
  readonly #pictures: LivePictures;
  readonly #status: Status;
  #viewers = 0;

  constructor(access: Access, pictures: LivePictures, status: Status) {
    this.#access = access;
    this.#pictures = pictures;
    this.#status = status;
  }

  get hasViewers(): boolean {
    return this.#viewers > 0;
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
        return Response.json(this.#status.describe(this.#viewers, problem), { headers: HEADERS });
      case "/snapshot.jpg":
        return problem ? refuse(501, problem) : this.#snapshot();
      case "/stream.mjpg":
        return problem ? refuse(501, problem) : this.#stream(request, completed);
      default:
        return refuse(404, "The preview has /, /stream.mjpg, /snapshot.jpg and /status.json.");
    }
  }

  async #snapshot(): Promise<Response> {
    const jpeg = await this.#pictures.next(AbortSignal.timeout(SNAPSHOT_WAIT_MS));
    return jpeg
      ? reply(joinBytes([jpeg]), "image/jpeg")
      : refuse(503, "No frame reached the preview.");
  }

  #stream(request: Request, completed: Promise<void>): Response {
    const type = `multipart/x-mixed-replace; boundary=${BOUNDARY}`;
    if (request.method === "HEAD") return reply(null, type);
    if (this.#viewers >= LIMITS.viewers) {
      return refuse(503, `The preview has its limit of ${LIMITS.viewers} viewers. Close one.`);
    }
    this.#viewers++;
    const gone = new AbortController();
    const leave = () => {
      if (!gone.signal.aborted) this.#viewers--;
      gone.abort();
    };
    completed.then(leave, leave);
    const parts = new ReadableStream<Uint8Array>({
      start: (controller) => controller.enqueue(encoder.encode(`--${BOUNDARY}\r\n`)),
      pull: async (controller) => {
        const jpeg = await this.#pictures.next(gone.signal);
        if (jpeg) controller.enqueue(partOf(jpeg));
        else controller.close();
      },
      cancel: leave,
    }, { highWaterMark: 0 });
    return reply(parts, type);
  }
}

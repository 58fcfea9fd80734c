import type { Fields } from "./records.ts";

// Each kind has its own room, so a flood of one kind cannot push out a rare one.
const MOST_OF_A_KIND = 250;
const MOST_KINDS = 32;
const LONGEST_TEXT = 240;

/** A loss, a damaged frame or an event, at its exact time. */
export interface Incident {
  readonly timeUs: number;
  readonly type: "lost" | "damaged" | "event";
  readonly name: string;
  readonly detail: string;
}

/** Text from a log, cut to a length that a page can show. */
export function shortened(value: unknown): string {
  const text = typeof value === "string" ? value : JSON.stringify(value) ?? "";
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text;
}

/** The first incidents of each kind, and the count of all. */
export class Incidents {
  readonly listed: Incident[] = [];
  total = 0;
  readonly #counts = new Map<string, number>();

  add(incident: Incident): void {
    this.total++;
    const kind = `${incident.type} ${incident.name}`;
    const count = this.#counts.get(kind) ?? 0;
    if (count === 0 && this.#counts.size >= MOST_KINDS) return;
    this.#counts.set(kind, count + 1);
    if (count < MOST_OF_A_KIND) this.listed.push(incident);
  }

  /** `nowUs` stands in for the time of an event that has none. */
  addEvent({ type: _type, utc: _utc, event, time_us, ...details }: Fields, nowUs: number): void {
    const detail = Object.entries(details)
      .map(([key, value]) => key === "message" ? shortened(value) : `${key} ${shortened(value)}`)
      .join(", ");
    const timeUs = typeof time_us === "number" ? time_us : nowUs;
    this.add({ timeUs, type: "event", name: shortened(event), detail: shortened(detail) });
  }

  countOfEvent(name: string): number {
    return this.#counts.get(`event ${name}`) ?? 0;
  }
}

import { latencyOf, Statistics } from "../../capture/run/statistics.ts";
import { Incidents, shortened } from "./incidents.ts";
import { IntervalCounts } from "./intervals.ts";
import { PlotData, type Series } from "./plot_data.ts";
import { type Fields, LineError, type LoggedFrame, type RecordHandler } from "./records.ts";

const MOST_PLOTTED_NOTES = 64;

/** Gathers all that a report shows from a log's records, in bounded memory. */
export class Analysis implements RecordHandler {
  readonly statistics = new Statistics();
  readonly plotData = new PlotData();
  readonly interval = this.plotData.newSeries();
  readonly latency = this.plotData.newSeries();
  readonly delay = this.plotData.newSeries();
  readonly size = this.plotData.newSeries();
  readonly notes = new Map<string, Series>();
  readonly intervalCounts = new IntervalCounts();
  readonly incidents = new Incidents();
  readonly warnings = new Set<string>();
  firstStream: Fields | undefined;
  firstFrame: LoggedFrame | undefined;
  lastFrame: LoggedFrame | undefined;
  loggedSummary: Fields | undefined;
  hasRateChanged = false;
  /** Frames lost while others waited in the driver's queue, and while none did. */
  readonly lost = { behind: 0, keepingUp: 0 };
  #missingRecords = 0;
  #leastLatency = Infinity;

  stream(record: Fields): void {
    this.firstStream ??= record;
    this.hasRateChanged ||= record.fps !== this.firstStream.fps;
  }

  frame(frame: LoggedFrame): void {
    const { timeUs, dropped, status, index } = frame;
    const last = this.lastFrame;
    if (last && timeUs <= last.timeUs) {
      throw new LineError(
        "time_us does not rise, so the rows were sorted or repeated, or two logs were joined. " +
          "Give one log, in order of index",
      );
    }
    this.statistics.add(frame);
    const point = this.plotData.add(timeUs, dropped, status !== "ok");
    if (last) {
      this.interval.add(point, timeUs - last.timeUs);
      this.intervalCounts.add(timeUs - last.timeUs);
      this.#missingRecords += Math.max(0, index - last.index - 1);
    }
    const latency = latencyOf(frame);
    if (latency !== undefined) {
      this.latency.add(point, latency);
      this.#leastLatency = Math.min(this.#leastLatency, latency);
    }
    this.size.add(point, frame.bytes);
    this.#addNotes(point, frame.notes);
    if (frame.timing === "camera") this.delay.add(point, frame.dequeuedUs - frame.instantUs);
    if (dropped > 0) this.#addLoss(frame, last);
    if (status !== "ok") {
      const detail = `frame ${index}: ${shortened(status)}`;
      this.incidents.add({ timeUs, type: "damaged", name: "damaged", detail });
    }
    this.firstFrame ??= frame;
    this.lastFrame = frame;
  }

  event(record: Fields): void {
    this.incidents.addEvent(record, this.lastFrame?.timeUs ?? 0);
  }

  summary(record: Fields): void {
    this.loggedSummary = record;
  }

  warn(message: string): void {
    this.warnings.add(message);
  }

  /** Warns of what only the whole log can show. */
  finish(): void {
    const counted = this.loggedSummary?.frames;
    const { frames } = this.statistics;
    if (this.#missingRecords > 0) {
      this.warn(
        `The index skips ${this.#missingRecords}: frames were removed from the log, ` +
          "so the figures are not the capture's.",
      );
    } else if (typeof counted === "number" && counted !== frames) {
      this.warn(`The log holds ${frames} good frames, but its summary counts ${counted}.`);
    }
    if (this.firstStream && !this.loggedSummary) {
      this.warn("The log has no summary: the capture was killed, or is still running.");
    }
  }

  #addNotes(point: number, notes: Fields): void {
    for (const name in notes) {
      const value = notes[name];
      if (typeof value !== "number" && typeof value !== "boolean") continue;
      if (!this.notes.has(name) && this.notes.size < MOST_PLOTTED_NOTES) {
        this.notes.set(name, this.plotData.newSeries());
      }
      const series = this.notes.get(name);
      if (series) series.add(point, Number(value));
      else this.warn(`Only the first ${MOST_PLOTTED_NOTES} numeric notes are plotted.`);
    }
  }

  #addLoss(frame: LoggedFrame, last: LoggedFrame | undefined): void {
    const { timeUs, dropped, index } = frame;
    const detail = `${dropped} before frame ${index}`;
    this.incidents.add({ timeUs, type: "lost", name: "lost", detail });

    // A driver runs out of buffers only once the frames before the gap have waited in its queue.
    const latency = last && latencyOf(last);
    if (!last || latency === undefined) return;
    const intervalUs = (timeUs - last.timeUs) / (dropped + 1);
    this.lost[latency - this.#leastLatency > intervalUs ? "behind" : "keepingUp"] += dropped;
  }
}

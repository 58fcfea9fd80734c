import type { Summary } from "../../base/summary.ts";
import type { CaptureEvent, FrameRecord, Stream } from "../../capture/contract.ts";

/** Where a log's lines go. */
export interface Destination {
  /** Takes whole lines. */
  write(bytes: Uint8Array): void | Promise<void>;
  close(): Promise<void>;
}

/** Turns each record into whole lines, or into nothing when the format has no place for it. */
export interface LogFormat {
  stream(stream: Stream): string;
  /** `notes` is the frame's notes as JSON. */
  frame(frame: FrameRecord, notes: string): string;
  event(event: CaptureEvent): string;
  summary(summary: Summary): string;
}

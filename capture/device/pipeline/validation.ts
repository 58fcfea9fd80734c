// Whether the two ends of a link agree, as the kernel asks at STREAMON.

import { FIELD } from "../../../v4l2/abi.ts";
import { type Link, linkText } from "../../../v4l2/media.ts";
import { type BusFormat, busFormatText } from "../../../v4l2/subdev.ts";
import { sameSize } from "../offers.ts";
import type { MediaDevice } from "./media_device.ts";
import { isEnabled } from "./ways.ts";

/** A link whose ends disagree. */
export interface Disagreement {
  readonly link: Link;
  readonly given: BusFormat;
  /** The sink's format, in words. */
  readonly taken: string;
}

export function disagreementText({ link, given, taken }: Disagreement): string {
  return `on the link ${linkText(link)}, the source gives ${busFormatText(given)} ` +
    `and the sink takes ${taken}`;
}

export function agree(source: BusFormat, sink: BusFormat): boolean {
  return source.code === sink.code && sameSize(source, sink) &&
    (source.field === sink.field || sink.field === FIELD.NONE);
}

/** How a link's ends disagree now. An end that tells no format agrees with any. */
export function disagreementOn(media: MediaDevice, link: Link): Disagreement | undefined {
  const given = media.pad(link.source)?.format();
  if (!given) return undefined;
  const node = media.videoSink(link.sink.entity);
  if (node && !node.agreesWith(given)) {
    const { format, width, height } = node.format();
    return { link, given, taken: `${format} ${width}x${height}` };
  }
  const taken = media.pad(link.sink)?.format();
  return taken && !agree(given, taken) ? { link, given, taken: busFormatText(taken) } : undefined;
}

/** The first reason for which the kernel would not start these links, in words. */
export function faultOf(media: MediaDevice, links: readonly Link[]): string | undefined {
  const disabled = links.find((link) => !isEnabled(link));
  if (disabled) return `the link ${linkText(disabled)} is disabled`;
  const disagreement = links.values().map((link) => disagreementOn(media, link)).find(Boolean);
  return disagreement && disagreementText(disagreement);
}

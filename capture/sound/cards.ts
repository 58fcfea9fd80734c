// What sysfs tells about sound cards. It loads no libasound.

import { namesIn, textOf } from "../../base/look_up.ts";
import { usbDeviceOf, usbParentOf } from "../../v4l2/nodes.ts";

/** A sound card that can capture. */
export interface SoundCard {
  readonly number: number;
  /** What ALSA names may have in place of the number, such as `Webcam`. */
  readonly id: string | undefined;
  /** The numbers of its capture PCMs, lowest first. */
  readonly devices: readonly number[];
  /** The sysfs folder of its USB device, which stands for the port. */
  readonly port: string | undefined;
  /** The vendor, product and serial number of its USB device. */
  readonly usbId: string | undefined;
}

/** The card in `hw:1,0` or `front:CARD=Webcam,DEV=0`. */
const CARD_IN_NAME =
  /(?<=\bCARD=)[^,]+|(?<=\b(?:hw|plughw|dsnoop|default|sysdefault|front):)[\w-]+(?![\w=-])/;

function numbersIn(folder: string, pattern: RegExp): number[] {
  return namesIn(folder).flatMap((name) => pattern.exec(name)?.[1] ?? []).map(Number)
    .sort((a, b) => a - b);
}

export function soundCards(sysfs = "/sys"): SoundCard[] {
  return numbersIn(`${sysfs}/class/sound`, /^card(\d+)$/).map((number) => {
    const folder = `${sysfs}/class/sound/card${number}`;
    const port = usbParentOf(folder);
    const usbId = port &&
      ["idVendor", "idProduct", "serial"].map((name) => textOf(`${port}/${name}`)).join(":");
    const devices = numbersIn(folder, /^pcmC\d+D(\d+)c$/);
    return { number, id: textOf(`${folder}/id`), devices, port, usbId };
  }).filter(({ devices }) => devices.length > 0);
}

/** The card in the same USB device as a camera's node. */
export function cardOfCamera(cameraPath: string, sysfs = "/sys"): SoundCard | undefined {
  const port = usbDeviceOf(cameraPath, sysfs);
  return port ? soundCards(sysfs).find((card) => card.port === port) : undefined;
}

/** The ALSA name of a card's first capture PCM. */
export function pcmNameOf({ number, devices }: SoundCard): string {
  return `hw:${number},${devices[0]}`;
}

/** The ALSA name of a camera's own microphone, such as `hw:1,0`. */
export function microphoneOf(cameraPath: string, sysfs = "/sys"): string | undefined {
  const card = cardOfCamera(cameraPath, sysfs);
  return card && pcmNameOf(card);
}

/** The cards that an ALSA name may lead to: all of them, unless it spells one out. */
export function cardsBehind(name: string, cards: readonly SoundCard[]): SoundCard[] {
  const word = CARD_IN_NAME.exec(name)?.[0];
  return cards.filter(({ number, id }) => !word || word === String(number) || word === id);
}

/** The same ALSA name on another card, if it spells one out. */
export function nameOnCard(name: string, { number }: SoundCard): string {
  return name.replace(CARD_IN_NAME, String(number));
}

/** Where a USB card is now: on its old port, or else on one where its like was not `before`. */
export function findCardAgain(
  card: SoundCard,
  before: readonly SoundCard[],
  now: readonly SoundCard[],
): SoundCard | undefined {
  const alike = (cards: readonly SoundCard[]): SoundCard[] =>
    cards.filter(({ usbId }) => usbId === card.usbId);
  const twinPorts = alike(before).map(({ port }) => port);
  return alike(now).find(({ port }) => port === card.port) ??
    alike(now).find(({ port }) => !twinPorts.includes(port));
}

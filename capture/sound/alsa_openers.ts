// Which ALSA device `--audio` means: at first, and after it has been away.

import { V4capError } from "../../base/errors.ts";
import { loadAlsa } from "../../ffi/alsa.ts";
import { libc } from "../../ffi/libc.ts";
import { AlsaMicrophone } from "./alsa_microphone.ts";
import {
  cardOfCamera,
  findCardAgain,
  nameOnCard,
  pcmNameOf,
  type SoundCard,
  soundCards,
} from "./cards.ts";
import { explainMicrophone, noLibasound, noMicrophoneOn } from "./explain.ts";
import type { MicrophoneOpener, SoundFormat } from "./microphone.ts";

async function openAlsa(name: string, preferred: SoundFormat): Promise<AlsaMicrophone> {
  // This explains a wrong platform or a missing permission, which would pass for a missing library.
  libc();
  if (!loadAlsa()) throw noLibasound();
  return await AlsaMicrophone.open(name, preferred);
}

/** Explains only the first failure. Later ones are just tried again, and explaining is slow. */
function openFirstTime(name: string, preferred: SoundFormat): Promise<AlsaMicrophone> {
  return openAlsa(name, preferred).catch((error) => Promise.reject(explainMicrophone(error, name)));
}

function stillAway(): V4capError {
  return new V4capError("disconnected", "The microphone has not come back");
}

/** Opens the microphone in the camera's own USB device. */
export function cameraMicrophone(cameraPath: () => string): MicrophoneOpener {
  let first: SoundCard | undefined;
  return async (preferred) => {
    const card = cardOfCamera(cameraPath());
    if (first) {
      // While the camera is away, another may take its node.
      if (!card || card.usbId !== first.usbId) throw stillAway();
      return await openAlsa(pcmNameOf(card), preferred);
    }
    if (!card) throw noMicrophoneOn(cameraPath());
    first = card;
    return await openFirstTime(pcmNameOf(card), preferred);
  };
}

/** Opens an ALSA name. If that leads to a USB device, it is found again under any number. */
export function namedMicrophone(name: string): MicrophoneOpener {
  let first: { readonly card: SoundCard | undefined; readonly cards: SoundCard[] } | undefined;
  return async (preferred) => {
    const cards = soundCards();
    if (!first) {
      const microphone = await openFirstTime(name, preferred);
      first = { card: cards.find(({ number }) => number === microphone.card), cards };
      return microphone;
    }
    if (!first.card?.usbId) return await openAlsa(name, preferred);
    const card = findCardAgain(first.card, first.cards, cards);
    if (!card) throw stillAway();
    const microphone = await openAlsa(nameOnCard(name, card), preferred);
    if (microphone.card === card.number) return microphone;
    // A name such as `default` has no card to replace, and may now lead elsewhere.
    microphone.close();
    throw stillAway();
  };
}

import { SoundIntake } from "./intake.ts";
import type { MicrophoneOpener, SoundFormat } from "./microphone.ts";
import { SoundTrack } from "./track.ts";

const PREFERRED: SoundFormat = { rate: 48_000, channels: 2 };

export interface SoundSettings {
  /** `auto`, `virtual` or an ALSA name. */
  readonly audio: string;
  /** How much the source lags. Its sound is moved earlier by that much. */
  readonly delayUs: number;
  /** The camera's present node, which may change when it is replugged. */
  readonly cameraPath: () => string;
}

async function openerFor({ audio, cameraPath }: SoundSettings): Promise<MicrophoneOpener> {
  if (audio === "virtual") {
    const { VirtualMicrophone } = await import("../../virtual/microphone.ts");
    return () => Promise.resolve(new VirtualMicrophone());
  }
  const { cameraMicrophone, namedMicrophone } = await import("./alsa_openers.ts");
  return audio === "auto" ? cameraMicrophone(cameraPath) : namedMicrophone(audio);
}

/** Opens a microphone, or says why it cannot. The track runs until it is stopped or closed. */
export async function openSoundTrack(settings: SoundSettings): Promise<SoundTrack> {
  const open = await openerFor(settings);
  return new SoundTrack(new SoundIntake(await open(PREFERRED), open), settings.delayUs);
}

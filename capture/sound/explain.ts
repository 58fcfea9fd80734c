// Why a microphone cannot be had, and what to try next.

import { type ErrorCode, V4capError } from "../../base/errors.ts";
import { listed } from "../../base/values.ts";
import { ERRNO, O } from "../../ffi/abi.ts";
import { kernel } from "../../ffi/kernel.ts";
import { SystemError } from "../../ffi/system.ts";
import { errnoName } from "../../v4l2/handle.ts";
import { groupOf, holdersOf } from "../../v4l2/nodes.ts";
import { cardsBehind, pcmNameOf, type SoundCard, soundCards } from "./cards.ts";

type MicrophoneFault = readonly [ErrorCode, string];

/** The ALSA name of each sound server, which begins its process's name too, and its package. */
const SERVERS = [["pipewire", "pipewire-alsa"], ["pulse", "libasound2-plugins"]] as const;

function alternatives(): string {
  const names = soundCards().map((card) => `${pcmNameOf(card)} (${card.id})`);
  return names.length > 0
    ? `Give --audio ${listed(names, "or")}, or another name from \`arecord -L\``
    : "No sound card here can record. Plug one in, or leave --audio out";
}

export function noLibasound(): V4capError {
  const message = "Cannot open a microphone: libasound.so.2 is not installed. " +
    "Install the package libasound2 (alsa-lib on Fedora and Arch)";
  return new V4capError("unsupported", message);
}

export function noMicrophoneOn(cameraPath: string): V4capError {
  const message = `The camera ${cameraPath} has no microphone of its own. ${alternatives()}`;
  return new V4capError("no-device", message);
}

/** What to do about a microphone that these processes hold. */
export function busyAdvice(holders: readonly string[]): string {
  if (holders.length === 0) {
    return "it is busy. `sudo fuser -v /dev/snd/*` names the program. Close it, or if it is " +
      "PipeWire or PulseAudio, give --audio pipewire or --audio pulse instead";
  }
  const server = SERVERS.find(([name]) => holders.some((holder) => holder.startsWith(name)));
  const advice = server
    ? `Give --audio ${server[0]} instead, which records the input chosen in the sound settings ` +
      `and needs the package ${server[1]}`
    : "Close that program first";
  return `it is busy, in use by ${listed(holders)}. ${advice}`;
}

function captureNodesOf({ number, devices }: SoundCard): string[] {
  return devices.map((device) => `/dev/snd/pcmC${number}D${device}c`);
}

function forbidden(node: string | undefined): MicrophoneFault {
  const owner = node && groupOf(node);
  const group = owner && owner !== "root" ? owner : "audio";
  const advice = `Join the group ${group} (\`sudo usermod -aG ${group} $USER\`) and log in again`;
  return ["permission-denied", `permission denied. ${advice}`];
}

/** libasound reports a card whose control node it cannot open as one that does not exist. */
function unreachable({ number }: SoundCard): MicrophoneFault | undefined {
  const node = `/dev/snd/controlC${number}`;
  const result = kernel.open(node, O.RDONLY | O.NONBLOCK | O.CLOEXEC);
  if (result >= 0) return void kernel.close(result);
  if (result === -ERRNO.EACCES) return forbidden(node);
  const advice = "In a container, pass it with --device /dev/snd";
  return ["permission-denied", `${node} is missing or not permitted. ${advice}`];
}

function ofOpening(errno: number, name: string): MicrophoneFault {
  const cards = cardsBehind(name, soundCards());
  const nodes = cards.flatMap(captureNodesOf);
  if (errno === ERRNO.EBUSY || errno === ERRNO.EAGAIN) {
    return ["device-busy", busyAdvice([...new Set(nodes.flatMap(holdersOf))])];
  }
  if (errno === ERRNO.EACCES) return forbidden(nodes[0]);
  const server = SERVERS.find(([server]) => server === name.split(":")[0]);
  if (server) {
    const advice = `See that it runs for this user, and that the package ${server[1]} is installed`;
    return ["no-device", `the sound server cannot be reached. ${advice}`];
  }
  const obstacles = cards.map(unreachable);
  if (obstacles[0] && obstacles.every(Boolean)) return obstacles[0];
  return ["no-device", `there is no such device. ${alternatives()}`];
}

function ofStarting({ call, errno }: SystemError, name: string): MicrophoneFault {
  if (errno === ERRNO.EINVAL && call.startsWith("snd_pcm_hw_params_")) {
    const advice = `Let ALSA convert it: --audio "plug:'${name}'"`;
    return ["unsupported", `it offers no sample format that v4cap reads. ${advice}`];
  }
  if (errno === ERRNO.ENOSPC) {
    const advice = "Try --format MJPG, a smaller --size or --fps, or another port";
    return ["device-failed", `the USB bus has no bandwidth left for it. ${advice}`];
  }
  const failure = `${call} failed with ${errnoName(errno)}`;
  return ["device-failed", `${failure}. Replug it, or try another; dmesg may say more`];
}

/** Turns a failed call of libasound into words. Any other error stays as it is. */
export function explainMicrophone(error: unknown, name: string): unknown {
  if (!(error instanceof SystemError)) return error;
  const isOpening = error.call === "snd_pcm_open" || error.errno === ERRNO.EBUSY;
  const [code, cause] = isOpening ? ofOpening(error.errno, name) : ofStarting(error, name);
  return new V4capError(code, `Cannot open the microphone ${name}: ${cause}`, { cause: error });
}

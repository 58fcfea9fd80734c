// JPEG to pixels, by libturbojpeg or the embedded codec.

import { messageOf } from "../../base/errors.ts";
import { isSensibleSize } from "../../base/limits.ts";
import { decompress, hasTurbojpeg } from "../../ffi/turbojpeg.ts";
import { joinBytes } from "../bytes.ts";
import { cleanJpeg, findJpeg } from "../jpeg_segments.ts";
import type { Image } from "../picture.ts";
import { findFormat, pictureOf } from "../pixels/formats.ts";
import { fillShrunkGray, type Shrink } from "../pixels/gray.ts";
import { outputBytes } from "../pixels/planes.ts";
import { fillRgb } from "../pixels/rgb.ts";

let loading: Promise<(jpeg: Uint8Array) => Image> | undefined;
let decodeEmbedded: Awaited<typeof loading>;

/** Loads what it takes to convert pictures of this format synchronously. */
export async function prepareDecoder(format: string): Promise<void> {
  if (findFormat(format)?.kind !== "jpeg" || hasTurbojpeg()) return;
  loading ??= import("./jpeg_wasm.ts").then(({ loadWasmDecoder }) => loadWasmDecoder());
  decodeEmbedded = await loading;
}

/** Decodes the picture in `bytes`, at the size that its own header gives. Only grey shrinks. */
export function decodeJpeg(
  bytes: Uint8Array,
  format: "GREY" | "RGB3",
  shrink: Shrink,
  into?: Uint8Array,
): Image {
  const found = findJpeg(bytes);
  if (!found || !isSensibleSize(found.width, found.height)) {
    throw new Error("Cannot decode the JPEG: it is cut off or malformed");
  }
  const jpeg = found.hasHuffmanTables
    ? bytes.subarray(found.start, found.end)
    : joinBytes(cleanJpeg(bytes)!);
  const [width, height] = [Math.ceil(found.width / shrink), Math.ceil(found.height / shrink)];
  const components = format === "GREY" ? 1 : 3;
  const data = outputBytes(width * height * components, into);
  try {
    if (hasTurbojpeg()) decompress(jpeg, data, width, height, components);
    else {
      if (!decodeEmbedded) throw new Error("prepareDecoder() has not been awaited");
      const whole = pictureOf(decodeEmbedded(jpeg));
      if (format === "GREY") fillShrunkGray(whole, data, shrink);
      else fillRgb(whole, data, 8);
    }
  } catch (cause) {
    throw new Error(`Cannot decode the JPEG: ${messageOf(cause)}`, { cause });
  }
  return { format, width, height, data };
}

// A plugin that prints each QR code that comes into view. With once=yes it ends at the first.
//
//   v4cap watch -d DEVICE --plugin examples/qr_reader.ts,once=yes

// deno-lint-ignore no-import-prefix -- A plugin names its packages itself, to run from any folder.
import decodeQR from "npm:qr@0.7.2/decode.js";
import type { Image, Plugin } from "v4cap";

function readCode(image: Image): string | undefined {
  try {
    return decodeQR(image);
  } catch {
    // The package throws when it finds no code.
    return undefined;
  }
}

export default ({ once = "no" }): Plugin => {
  let last: string | undefined;
  return {
    frame(frame) {
      const text = readCode(frame.rgb());
      if (text === undefined) return;
      frame.note({ qr: text });
      // Quoted, since a code may hold a terminal's control characters.
      if (text !== last) console.log(JSON.stringify(text));
      last = text;
      return once === "yes" ? "stop" : undefined;
    },
  };
};

/** Enough for a byte-order mark, and for two characters of UTF-16 without one. */
const SNIFFED_BYTES = 4;

function encodingOf([first, second, third, fourth]: Uint8Array): string {
  if (first === 0xff && second === 0xfe || first && second === 0 && fourth === 0) return "utf-16le";
  if (first === 0xfe && second === 0xff || second && first === 0 && third === 0) return "utf-16be";
  // A legacy code page differs only in names and text notes, which no figure rests on.
  return "utf-8";
}

async function* decoded(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let head = new Uint8Array();
  for await (const chunk of chunks) {
    if (decoder) {
      yield decoder.decode(chunk, { stream: true });
      continue;
    }
    head = new Uint8Array([...head, ...chunk]);
    if (head.length < SNIFFED_BYTES) continue;
    decoder = new TextDecoder(encodingOf(head));
    yield decoder.decode(head, { stream: true });
  }
  yield decoder ? decoder.decode() : new TextDecoder().decode(head);
}

/** A file's text in pieces, from UTF-8 or UTF-16, with every kind of line end as `\n`. */
export async function* textOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let followsReturn = false;
  for await (const piece of decoded(chunks)) {
    if (piece === "") continue;
    const text: string = followsReturn && piece.startsWith("\n") ? piece.slice(1) : piece;
    followsReturn = text.endsWith("\r");
    yield text.replace(/\r\n?/g, "\n");
  }
}

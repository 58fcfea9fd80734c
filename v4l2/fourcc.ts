const BIG_ENDIAN = 2 ** 31;

/** A format's code as text: `YUYV`, `Y16`, `Y16-BE`. */
export function fourccText(code: number): string {
  const letters = [0, 8, 16, 24].map((shift) => String.fromCharCode(code >>> shift & 0x7f));
  const text = letters.join("").replaceAll(/\p{Cc}/gu, " ").trimEnd();
  return code >= BIG_ENDIAN ? `${text}-BE` : text;
}

export function fourccCode(text: string): number {
  const letters = text.replace(/-BE$/, "");
  let code = letters === text ? 0 : BIG_ENDIAN;
  for (let i = 0; i < 4; i++) code += letters.padEnd(4).charCodeAt(i) * 256 ** i;
  return code;
}

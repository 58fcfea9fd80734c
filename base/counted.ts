/** `1 frame`, `2 frames`. `spell` gives the number's digits. */
export function counted(
  count: number,
  noun: string,
  spell: (n: number) => string = String,
): string {
  return `${spell(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * A driver's `card`, to show. uvcvideo puts the function's name behind the product's, which is
 * mostly the same again, and cuts the whole off at 31 characters.
 */
export function cameraName(card: string): string {
  const halves = card.matchAll(/:(?: |$)/g).map((
    { index },
  ) => [card.slice(0, index), card.slice(index + 2)]);
  return halves.find(([product, part]) => product && product.startsWith(part!))?.[0] ?? card;
}

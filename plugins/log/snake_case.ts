const CAMEL_CASE = /^[a-z][a-zA-Z0-9]*$/;

function snakeKey(key: string): string {
  // Any other key, such as a fourcc or a path, is data and not one of our names.
  if (!CAMEL_CASE.test(key)) return key;
  return key.replace(/[A-Z]+/g, (capitals) => `_${capitals.toLowerCase()}`);
}

/** A copy with the API's camelCase keys spelled as in files. Notes keep their authors' keys. */
export function snakeCased(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(snakeCased);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => [
      snakeKey(key),
      key === "notes" ? inner : snakeCased(inner),
    ]),
  );
}

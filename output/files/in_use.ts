// Files that a plugin has yet to handle, which retention must leave alone.

const uses = new Map<Promise<void>, string>();

/** Marks a file as needed, until the function that this gives is called. */
export function useFile(path: string): () => void {
  const { promise, resolve } = Promise.withResolvers<void>();
  uses.set(promise, path);
  return () => {
    uses.delete(promise);
    resolve();
  };
}

export const isInUse = (path: string): boolean => uses.values().some((used) => used === path);

/** Resolves once the files that are needed now no longer are. */
export async function whenUnused(): Promise<void> {
  await Promise.all(uses.keys());
}

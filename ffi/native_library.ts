// Libraries that the system may lack. Most only make v4cap faster, and it can do without them.

function isGranted(permission: Deno.PermissionDescriptor): boolean {
  return Deno.permissions.querySync(permission).state === "granted";
}

/** Asks first, so that a missing permission neither prompts nor throws. */
function isAllowed(): boolean {
  const variable = "V4CAP_NATIVE";
  return isGranted({ name: "ffi" }) && isGranted({ name: "env", variable }) &&
    Deno.env.get(variable) !== "0";
}

/** The first of these libraries that loads, whatever `V4CAP_NATIVE` says. */
export function openFirst<Symbols extends Deno.ForeignLibraryInterface>(
  sonames: readonly string[],
  symbols: Symbols,
): Deno.DynamicLibrary<Symbols> | undefined {
  for (const soname of sonames) {
    try {
      return Deno.dlopen(soname, symbols);
    } catch {
      // Not installed under this name, or too old to have a symbol that is required.
    }
  }
  return undefined;
}

/** A function that gives a library's symbols, or nothing. Its first call loads the library. */
export function optionalLibrary<const Symbols extends Deno.ForeignLibraryInterface>(
  sonames: readonly string[],
  symbols: Symbols,
): () => Deno.DynamicLibrary<Symbols>["symbols"] | undefined {
  let loaded: { library?: Deno.DynamicLibrary<Symbols> } | undefined;
  return () => {
    loaded ??= { library: isAllowed() ? openFirst(sonames, symbols) : undefined };
    return loaded.library?.symbols;
  };
}

// Turns what a user names or passes into checked plugins, before any camera is opened.

import { V4capError } from "../base/errors.ts";
import { isFile } from "../base/files.ts";
import { userFailure } from "../base/user_error.ts";
import type { Plugin } from "../capture/contract.ts";
import { createBuiltin, isBuiltin } from "./builtins.ts";
import { findFault, named } from "./hooks.ts";
import { parseSpec } from "./spec.ts";
import { importUserModule, placeIn } from "./user_module.ts";

/** A plugin, a function that makes one, or `NAME_OR_PATH[,key=value…]` as on the command line. */
export type PluginSource =
  | string
  | Plugin
  | ((options: Record<string, string>) => Plugin | Promise<Plugin>);

/** The plugins in the order given, each with a `name`. */
export async function loadPlugins(sources: readonly PluginSource[]): Promise<Plugin[]> {
  const plugins: Plugin[] = [];
  for (const source of sources) {
    const label = typeof source === "function" && source.name || `#${plugins.length + 1}`;
    plugins.push(await (typeof source === "string" ? fromSpec(source) : fromCode(source, label)));
  }
  return plugins;
}

async function fromSpec(spec: string): Promise<Plugin> {
  const { target, options } = parseSpec(spec, (start) => isBuiltin(start) || isFile(start));
  if (!/[./]/.test(target)) return named(await createBuiltin(target, options), target);
  const exported = await importUserModule(target, "plugin");
  if (typeof exported !== "function" && Object.keys(options).length > 0) {
    throw new V4capError(
      "invalid-option",
      `Cannot load plugin ${target}: it takes no options. ` +
        "To read them, export a function: export default (options) => plugin",
    );
  }
  return fromCode(exported, target, { path: target, options });
}

async function fromCode(
  code: unknown,
  label: string,
  file?: { readonly path: string; readonly options: Record<string, string> },
): Promise<Plugin> {
  const failure = `Cannot load plugin ${label}`;
  const plugin = await instantiate(code, file?.options ?? {}).catch((error) => {
    throw userFailure(failure, error);
  });
  const fault = findFault(plugin);
  if (!fault) return named(plugin as Plugin, label.slice(label.lastIndexOf("/") + 1));
  const definition = fault.key
    ? new RegExp(`(?<![\\w(])${RegExp.escape(fault.key)}["']?\\s*([(:=,}]|$)`)
    : /\bexport default\b/;
  const place = file ? placeIn(file.path, definition) : "";
  throw new V4capError("plugin-failed", `${failure}: ${fault.cause}${place}`);
}

async function instantiate(code: unknown, options: Record<string, string>): Promise<unknown> {
  if (typeof code !== "function") return code;
  const isClass = /^class\b/.test(String(code));
  return await (isClass ? Reflect.construct(code, [options]) : code(options));
}

// Checks that what a user gave is a plugin.

import { nearest } from "../base/nearest.ts";
import { listed } from "../base/values.ts";
import type { Plugin } from "../capture/contract.ts";

const HOOKS = ["start", "frame", "logged", "event", "flush", "stop"] as const;

/** Why a value is no plugin, and the property that is to blame, if one is. */
interface Fault {
  readonly cause: string;
  readonly key?: string;
}

/** What keeps `value` from being a plugin, if anything does. */
export function findFault(value: unknown): Fault | undefined {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    const shown = Deno.inspect(value, { depth: 0 });
    return { cause: `it gives ${shown}. Give an object with hooks, such as { frame(frame) {} }` };
  }
  const plugin: Plugin = value;
  const present = HOOKS.filter((hook) => plugin[hook] !== undefined);
  const key = present.find((hook) => typeof plugin[hook] !== "function");
  if (key) return { key, cause: `${key} is a hook, so it has to be a function. Rename it if not` };

  const missing = HOOKS.filter((hook) => !present.includes(hook));
  const methods = methodsOf(plugin);
  for (const key of methods.keys()) {
    if (present.some((hook) => hook === key)) continue;
    const meant = nearest(key.replace(/^on_?/i, ""), missing);
    if (meant && !isHelper(key, methods)) {
      return { key, cause: `${key} is not a hook. Did you mean ${meant}?` };
    }
  }
  if (present.length > 0) return undefined;
  return { cause: `it has no hook. Give it ${listed(HOOKS, "or")}` };
}

/** The plugin's hooks under a name. The user's object is left alone, and stays their `this`. */
export function named(plugin: Plugin, fallback: string): Plugin {
  const name = typeof plugin.name === "string" && plugin.name ? plugin.name : fallback;
  const hooks = HOOKS.flatMap((hook) => plugin[hook] ? [[hook, plugin[hook].bind(plugin)]] : []);
  return { name, ...Object.fromEntries(hooks) };
}

/** The source of each method, inherited ones too. No getter is run. */
function methodsOf(plugin: object): Map<string, string> {
  const methods = new Map<string, string>();
  for (let at = plugin; at && at !== Object.prototype; at = Object.getPrototypeOf(at)) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (typeof value === "function" && !methods.has(key)) methods.set(key, String(value));
    }
  }
  return methods;
}

/** `step` is one letter from `stop`, but no slip if the plugin itself uses it. */
function isHelper(key: string, methods: Map<string, string>): boolean {
  const use = new RegExp(`\\.${RegExp.escape(key)}\\b(?!\\s*=[^=])`);
  return methods.values().some((source) => use.test(source));
}

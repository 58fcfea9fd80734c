import type { Plugin } from "../capture/contract.ts";

/** One `key=value` that a built-in plugin takes. */
export interface BuiltinOption {
  readonly brief: string;
  /** The value when none is given. */
  readonly default?: string;
}

/** What a built-in's file exports. The loader refuses keys that `options` lacks. */
export interface BuiltinModule {
  readonly brief: string;
  readonly options: Readonly<Record<string, BuiltinOption>>;
  readonly default: (options: Readonly<Record<string, string>>) => Plugin | Promise<Plugin>;
}

// What controls a device has.

import { ERRNO } from "../ffi/abi.ts";
import { SystemError } from "../ffi/system.ts";
import {
  CID,
  CTRL_FLAG,
  CTRL_TYPE,
  v4l2_query_ext_ctrl,
  v4l2_queryctrl,
  v4l2_querymenu,
} from "./abi.ts";
import type { Handle } from "./handle.ts";
import { Struct } from "./struct.ts";

export interface ControlDescription {
  readonly id: number;
  /** As v4l2-ctl spells it: `white_balance_automatic`. */
  readonly name: string;
  readonly label: string;
  /** A `CTRL_TYPE` code. */
  readonly type: number;
  readonly min: bigint;
  readonly max: bigint;
  readonly step: bigint;
  readonly default: bigint;
  /** `CTRL_FLAG` bits. */
  readonly flags: number;
  /** The size of each dimension of an array; empty for a single value. */
  readonly dimensions: readonly number[];
  readonly elementSize: number;
}

type Answer = Struct<typeof v4l2_query_ext_ctrl> | Struct<typeof v4l2_queryctrl>;

const MOST_CONTROLS = 4096;
const MOST_MENU_ITEMS = 1024n;
/** How many broken controls in a row a listing steps over. */
const MOST_FAILURES = 256;

function describe(answer: Answer): ControlDescription {
  const label = answer.text("name");
  const extended = answer.layout === v4l2_query_ext_ctrl
    ? answer as Struct<typeof v4l2_query_ext_ctrl>
    : undefined;
  const sizes = extended ? [...new Uint32Array(extended.slice("dims").slice().buffer)] : [];
  return {
    id: answer.get("id"),
    name: controlName(label),
    label,
    type: answer.get("type"),
    min: answer.getBig("minimum"),
    max: answer.getBig("maximum"),
    step: answer.getBig("step"),
    default: answer.getBig("default_value"),
    flags: answer.get("flags"),
    dimensions: sizes.slice(0, extended?.get("nr_of_dims")),
    elementSize: extended?.get("elem_size") ?? 4,
  };
}

export function controlName(label: string): string {
  return label.toLowerCase().split(/[^a-z0-9]+/).filter(Boolean).join("_");
}

/** Follows the driver's own order, and steps over controls that it fails to describe. */
function walk(handle: Handle, extended: boolean): Answer[] {
  const answers: Answer[] = [];
  const request = extended ? "VIDIOC_QUERY_EXT_CTRL" : "VIDIOC_QUERYCTRL";
  const next = CTRL_FLAG.NEXT_CTRL + (extended ? CTRL_FLAG.NEXT_COMPOUND : 0);
  for (let id = 0, failures = 0; answers.length < MOST_CONTROLS && failures < MOST_FAILURES;) {
    const answer = extended ? new Struct(v4l2_query_ext_ctrl) : new Struct(v4l2_queryctrl);
    const errno = -handle.attempt(request, answer.set({ id: id + next }).bytes);
    if (errno === ERRNO.EINVAL || errno === ERRNO.ENOTTY) break;
    if (errno === ERRNO.ENODEV) throw new SystemError(request, errno);
    if (errno > 0) {
      id = Math.max(id + 1, CID.BASE - 1);
      failures++;
    } else if (answer.get("id") <= id) break;
    else {
      answers.push(answer);
      id = answer.get("id");
      failures = 0;
    }
  }
  return answers;
}

/** For drivers that cannot name the next control: asks for each standard one. */
function probe(handle: Handle): Answer[] {
  return Array.from({ length: CID.LASTP1 - CID.BASE }, (_, offset) => {
    return Struct.of(v4l2_queryctrl, { id: CID.BASE + offset });
  }).filter((answer) => handle.attempt("VIDIOC_QUERYCTRL", answer.bytes) >= 0);
}

export function listControls(handle: Handle): ControlDescription[] {
  let answers = walk(handle, true);
  if (answers.length === 0) answers = walk(handle, false);
  if (answers.length === 0) answers = probe(handle);
  return answers.map(describe).filter(({ type, flags }) => {
    return type !== CTRL_TYPE.CTRL_CLASS && !(flags & CTRL_FLAG.DISABLED);
  });
}

export function isMenu({ type }: ControlDescription): boolean {
  return type === CTRL_TYPE.MENU || type === CTRL_TYPE.INTEGER_MENU;
}

/** A menu's labels by value. Menus may have holes. */
export function listMenu(handle: Handle, control: ControlDescription): Map<number, string> {
  const items = new Map<number, string>();
  for (let index = control.min; index <= control.max; index++) {
    if (index - control.min >= MOST_MENU_ITEMS) break;
    const item = Struct.of(v4l2_querymenu, { id: control.id, index });
    if (handle.attempt("VIDIOC_QUERYMENU", item.bytes) < 0) continue;
    const isText = control.type === CTRL_TYPE.MENU;
    items.set(Number(index), isText ? item.text("name") : String(item.getBig("value")));
  }
  return items;
}

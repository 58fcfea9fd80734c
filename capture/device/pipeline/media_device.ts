import { V4capError } from "../../../base/errors.ts";
import { SystemError } from "../../../ffi/system.ts";
import { hasOtherOwner } from "../../../v4l2/allocation.ts";
import { isVideo, queryCapabilities } from "../../../v4l2/capabilities.ts";
import { explain } from "../../../v4l2/explain.ts";
import { Handle } from "../../../v4l2/handle.ts";
import { type Entity, type Pad, readTopology, type Topology } from "../../../v4l2/media.ts";
import type { DeviceFiles } from "../../../v4l2/media_nodes.ts";
import { SubdevPad } from "../../../v4l2/subdev.ts";
import { VideoSink } from "./video_sink.ts";
import { isVideoNode } from "./ways.ts";

/** An open media device, and the nodes of its entities, which are opened when they are needed. */
export class MediaDevice {
  readonly #files: DeviceFiles;
  /** The video node that it was found by. It is its opener's to close. */
  readonly #own: Handle;
  readonly #ownId: number;
  readonly #handles = new Map<number, Handle>();
  readonly #sinks = new Map<number, VideoSink>();

  /** The one that has this video node among its entities, if we may use it. */
  static of(node: Handle, files: DeviceFiles): MediaDevice | undefined {
    const number = files.numberOf(node.path);
    for (const path of number ? files.mediaPaths() : []) {
      let media: Handle | undefined;
      try {
        media = Handle.open(node.system, path, node.trace);
        const entity = readTopology(media).entities.find((entity) => entity.number === number);
        if (entity) return new MediaDevice(media, node, entity.id, files);
      } catch (error) {
        // It may be another camera's, and ours may well capture without.
        if (!(error instanceof SystemError || error instanceof V4capError)) throw error;
      }
      media?.close();
    }
    return undefined;
  }

  private constructor(readonly handle: Handle, own: Handle, ownId: number, files: DeviceFiles) {
    this.#own = own;
    this.#ownId = ownId;
    this.#files = files;
  }

  /** As it is now, since any program may change links. `node` is the one that it was found by. */
  look(): { topology: Topology; node: Entity } {
    const topology = readTopology(this.handle);
    const node = topology.entities.find(({ id }) => id === this.#ownId);
    if (node) return { topology, node };
    throw new V4capError("disconnected", `Cannot use ${this.#own.path}: it was disconnected`);
  }

  /** `undefined` for an entity that has no node here. */
  handleOf({ id, number }: Entity): Handle | undefined {
    if (id === this.#ownId) return this.#own;
    const path = this.#handles.has(id) ? undefined : number && this.#files.pathOf(number);
    try {
      if (path) this.#handles.set(id, Handle.open(this.#own.system, path, this.#own.trace));
    } catch (error) {
      throw explain(error, path!);
    }
    return this.#handles.get(id);
  }

  /** `undefined` unless it is a pad of a sub-device that has a node. */
  pad({ entity, index }: Pad, state: "active" | "trial" = "active"): SubdevPad | undefined {
    const handle = isVideoNode(entity) ? undefined : this.handleOf(entity);
    return handle && new SubdevPad(handle, index, state);
  }

  /** `undefined` unless it is a video node that captures pictures. */
  videoSink(entity: Entity): VideoSink | undefined {
    const sink = this.#sinkOf(entity);
    return sink && isVideo(sink.type) ? sink : undefined;
  }

  /** The path of the first of these nodes on which another handle has buffers. */
  busyAmong(nodes: readonly Entity[]): string | undefined {
    return nodes.map((node) => this.#sinkOf(node))
      .find((sink) => sink && hasOtherOwner(sink.handle, sink.type))?.handle.path;
  }

  close(): void {
    for (const handle of [this.handle, ...this.#handles.values()]) handle.close();
  }

  #sinkOf(entity: Entity): VideoSink | undefined {
    const handle = isVideoNode(entity) ? this.handleOf(entity) : undefined;
    if (handle && !this.#sinks.has(entity.id)) {
      this.#sinks.set(entity.id, new VideoSink(handle, queryCapabilities(handle)));
    }
    return this.#sinks.get(entity.id);
  }
}

// A stand-in for a board: "source" -> "receiver" -> the virtual camera's node, behind a media device.

import { Pipeline } from "../../capture/device/pipeline/pipeline.ts";
import { ERRNO, POLL } from "../../ffi/abi.ts";
import { OpenCamera } from "../../jobs/camera.ts";
import { parseOpenOptions } from "../../jobs/options.ts";
import * as abi from "../../v4l2/abi.ts";
import { nameOf, Struct } from "../../v4l2/struct.ts";
import { VirtualSystem } from "../../virtual/system.ts";
import { sleep } from "./cli.ts";

const { ENT_F, LNK_FL, CID } = abi;
const PATHS = ["media", "source", "receiver", "virtual"];
const FILES = {
  mediaPaths: () => ["media"],
  numberOf: (path) => `81:${PATHS.indexOf(path)}`,
  pathOf: (number) => PATHS[number.split(":")[1]],
};
const code = abi.MBUS_FMT.YUYV8_1X16;
const busFormat = (width, height) => ({ code, width, height, field: abi.FIELD.NONE });
const SENSOR_SIZES = [busFormat(640, 480), busFormat(160, 120)];
const refusal = (name) => -ERRNO[name];

export class Board extends VirtualSystem {
  /** What is plugged into a bridge, and the timings that it is set to. */
  signal = { width: 640, height: 480 };
  timings = { width: 64, height: 64 };
  isLinked = false;
  fps = 30;
  formats = { source: SENSOR_SIZES[0], receiver: busFormat(32, 32) };
  /** A sensor's controls: name, least, most and value. */
  controls = new Map([
    [CID.VBLANK, ["Vertical Blanking", 20, 4000, 20]],
    [CID.HBLANK, ["Horizontal Blanking", 360, 360, 360]],
    [CID.PIXEL_RATE, ["Pixel Rate", 30e6, 30e6, 30e6]],
  ]);
  /** The open nodes other than the video node. */
  nodes = new Map();
  #pointers = new Map();
  #events = 0;
  #nextFd = 100;

  /**
   * `isBridge`: the source is an HDMI receiver. `isOld`: the node lacks `IO_MC`. `isIsp`: the receiver
   * is an image processor. `widest`: what the receiver really takes, whatever it says to a trial.
   * `rates`: the sensor takes one of these as a frame interval. `isReadOnly`: so are the sub-devices.
   */
  constructor(traits = {}) {
    super();
    this.traits = traits;
  }

  camera(options = {}) {
    const openPipeline = (node) => Pipeline.of(node, FILES);
    return new OpenCamera(
      { system: this, path: "virtual", openPipeline },
      parseOpenOptions(options),
    );
  }

  changeSignal(signal) {
    this.signal = signal;
    this.#events++;
  }

  open(path) {
    if (!PATHS.slice(0, 3).includes(path)) return super.open(path);
    if (path === this.traits.forbidden) return refusal("EACCES");
    this.nodes.set(this.#nextFd, { path, trial: { ...this.formats } });
    return this.#nextFd++;
  }

  close(fd) {
    if (!this.nodes.delete(fd)) super.close(fd);
  }

  addressOf(bytes) {
    const address = super.addressOf(bytes);
    this.#pointers.set(address, bytes);
    return address;
  }

  poller(fd) {
    if (!this.nodes.has(fd)) return super.poller(fd);
    return { wait: () => sleep(5).then(() => this.#events ? POLL.PRI : 0), wake() {}, close() {} };
  }

  ioctl(fd, request, argument) {
    const call = nameOf(abi.IOCTL, request).replace(/^(VIDIOC|MEDIA_IOC)_(SUBDEV_)?/, "");
    const as = (layout) => new Struct(abi[layout], argument);
    const node = this.nodes.get(fd);
    if (node) {
      const answers = { ...this.#ofMedia(as), ...this.#ofPads(as, node) };
      if (node.path === "source") {
        Object.assign(answers, this.traits.isBridge ? this.#ofBridge(as) : this.#ofSensor(as));
      }
      const result = answers[call] ? answers[call]() : refusal("ENOTTY");
      return result < 0 ? result : 0;
    }
    if (call === "STREAMON" && !this.#isValid(fd)) return refusal("EPIPE");
    if (/^[GS]_PARM$/.test(call)) return refusal("ENOTTY");
    const result = super.ioctl(fd, request, argument);
    if (call === "QUERYCAP" && !this.traits.isOld) {
      const answer = as("v4l2_capability");
      answer.set({ device_caps: answer.get("device_caps") | abi.CAP.IO_MC });
    }
    return result;
  }

  #isValid(fd) {
    if (this.traits.validates === false) return true;
    const format = Struct.of(abi.v4l2_format, { type: abi.BUF_TYPE.VIDEO_CAPTURE_MPLANE });
    super.ioctl(fd, abi.IOCTL.VIDIOC_G_FMT, format.bytes);
    const width = format.inner("fmt", abi.v4l2_pix_format_mplane).get("width");
    return this.isLinked && !this.traits.isIsp &&
      Object.values(this.formats).every((pad) => pad.width === width);
  }

  #ofMedia(as) {
    const { isBridge, isIsp } = this.traits;
    const link = (source_id, sink_id, flags) => ({ source_id, sink_id, flags });
    const lists = {
      entities: [abi.media_v2_entity, [
        { id: 1, name: "source", function: isBridge ? 0 : ENT_F.CAM_SENSOR },
        { id: 2, name: "receiver", function: isIsp ? ENT_F.PROC_VIDEO_ISP : 0 },
        { id: 3, name: "capture", function: ENT_F.IO_V4L },
      ]],
      interfaces: [
        abi.media_v2_interface,
        [1, 2, 3].map((n) => ({ "id": 10 + n, "devnode.major": 81, "devnode.minor": n })),
      ],
      pads: [abi.media_v2_pad, [
        { id: 21, entity_id: 1 },
        { id: 22, entity_id: 2, flags: abi.PAD_FL.SINK },
        { id: 23, entity_id: 2, index: 1 },
        { id: 24, entity_id: 3, flags: abi.PAD_FL.SINK },
      ]],
      links: [abi.media_v2_link, [
        link(21, 22, LNK_FL.ENABLED | LNK_FL.IMMUTABLE),
        link(23, 24, this.isLinked ? LNK_FL.ENABLED : 0),
        ...[1, 2, 3].map((n) => link(10 + n, n, LNK_FL.INTERFACE_LINK)),
      ]],
    };
    return {
      SETUP_LINK: () => this.isLinked = as("media_link_desc").get("flags") === LNK_FL.ENABLED,
      G_TOPOLOGY: () => {
        for (const [kind, [layout, items]] of Object.entries(lists)) {
          const request = as("media_v2_topology").set({ [`num_${kind}`]: items.length });
          const array = this.#pointers.get(request.getBig(`ptr_${kind}`));
          items.forEach((item, n) => array?.set(Struct.of(layout, item).bytes, n * layout.size));
        }
      },
    };
  }

  #ofPads(as, { path, trial }) {
    const exchange = (sets) => {
      const request = as("v4l2_subdev_format");
      const format = request.inner("format", abi.v4l2_mbus_framefmt);
      const isActive = request.get("which") === abi.SUBDEV.FORMAT_ACTIVE;
      const state = isActive ? this.formats : trial;
      const [width, height] = [format.get("width"), format.get("height")];
      if (path === "source" && this.traits.isBridge) {
        state.source = busFormat(this.timings.width, this.timings.height);
      } else if (sets && path === "source") {
        state.source = SENSOR_SIZES.find((size) => size.width === width) ?? SENSOR_SIZES[0];
      } else if (sets && request.get("pad") === 0) {
        state.receiver = busFormat(
          Math.min(width, isActive && this.traits.widest || width),
          height,
        );
      }
      format.set(state[path]);
    };
    return {
      QUERYCAP: () =>
        as("v4l2_subdev_capability").set({
          capabilities: this.traits.isReadOnly ? abi.SUBDEV.CAP_RO_SUBDEV : 0,
        }),
      G_FMT: () => exchange(false),
      S_FMT: () => exchange(true),
      ENUM_MBUS_CODE: () =>
        as("v4l2_subdev_mbus_code_enum").set({ code }).get("index") > 0 ? refusal("EINVAL") : 0,
    };
  }

  #ofBridge(as) {
    const tell = ({ width, height }) =>
      as("v4l2_dv_timings")
        .set({ "bt.width": width, "bt.height": height, "bt.pixelclock": 30 * width * height });
    return {
      G_DV_TIMINGS: () => tell(this.timings),
      QUERY_DV_TIMINGS: () => this.signal ? tell(this.signal) : refusal("ENOLINK"),
      S_DV_TIMINGS: () => {
        const timings = as("v4l2_dv_timings");
        this.timings = { width: timings.get("bt.width"), height: timings.get("bt.height") };
      },
      SUBSCRIBE_EVENT() {},
      DQEVENT: () => {
        if (this.#events === 0) return refusal("ENOENT");
        return as("v4l2_event").set({ type: abi.EVENT.SOURCE_CHANGE, pending: --this.#events });
      },
    };
  }

  #ofSensor(as) {
    const item = () => as("v4l2_control");
    const { rates } = this.traits;
    const interval = (fps) => ({ "interval.numerator": 1, "interval.denominator": fps });
    return {
      ...rates && {
        G_FRAME_INTERVAL: () => as("v4l2_subdev_frame_interval").set(interval(this.fps)),
        S_FRAME_INTERVAL: () => {
          const request = as("v4l2_subdev_frame_interval");
          const fps = request.get("interval.denominator") / request.get("interval.numerator");
          this.fps = rates.includes(fps) ? fps : rates[0];
        },
        ENUM_FRAME_INTERVAL() {
          const request = as("v4l2_subdev_frame_interval_enum");
          const fps = rates[request.get("index")];
          return fps ? request.set(interval(fps)) : refusal("EINVAL");
        },
      },
      ENUM_FRAME_SIZE() {
        const request = as("v4l2_subdev_frame_size_enum");
        const { width, height } = SENSOR_SIZES[request.get("index")] ?? {};
        request.set({ min_width: width, max_width: width, min_height: height, max_height: height });
        return width ? 0 : refusal("EINVAL");
      },
      QUERYCTRL: () => {
        const request = as("v4l2_queryctrl");
        const id = this.controls.keys().find((id) => id > (request.get("id") & 0x0fffffff));
        if (!id) return refusal("EINVAL");
        const [name, minimum, maximum] = this.controls.get(id);
        return request.set({ id, name, minimum, maximum, step: 1, type: abi.CTRL_TYPE.INTEGER });
      },
      G_CTRL: () => item().set({ value: this.controls.get(item().get("id"))[3] }),
      S_CTRL: () => this.controls.get(item().get("id"))[3] = item().get("value"),
    };
  }
}

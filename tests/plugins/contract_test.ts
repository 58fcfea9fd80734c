// What a plugin may rely on, through the library and the virtual camera.

import assert from "node:assert/strict";
import { open, record, snap, V4capError, watch } from "../../mod.ts";
import { readLog, sleep, testInFolder } from "../support/cli.ts";
import { decode, mean, paint } from "./support.ts";

const SMALL = { size: "320x240", format: "YUYV" };

function testWithCamera(name, body) {
  testInFolder(name, async (folder) => {
    await using camera = await open("virtual", SMALL);
    await body(camera, folder);
  });
}

/** A plugin that lists the index of each frame that reaches it. */
function witness() {
  return {
    seen: [],
    frame({ index }) {
      this.seen.push(index);
    },
  };
}

testWithCamera("async hooks are awaited, in the order of the plugins", async (camera) => {
  const calls = [];
  const slow = (name, ms) => {
    const hook = (what) => async () => void calls.push(await sleep(ms) ?? `${name} ${what}`);
    return Object.fromEntries(
      ["start", "frame", "logged", "flush", "stop"].map((h) => [h, hook(h)]),
    );
  };
  await watch(camera, { frames: 2, plugins: [slow("a", 10), slow("b", 0)] });
  const order = ["start", "frame", "logged", "frame", "logged", "flush", "stop"];
  assert.deepEqual(calls, order.flatMap((hook) => [`a ${hook}`, `b ${hook}`]));
});

testWithCamera(
  "skip and stop keep a frame from the file but not the log",
  async (camera, folder) => {
    const after = witness();
    const picky = { frame: ({ index }) => index === 5 ? "stop" : index % 2 ? "skip" : undefined };
    const log = `${folder}/a.jsonl`;
    const summary = await record(camera, `${folder}/a.mkv`, { log, plugins: [picky, after] });
    assert.deepEqual([after.seen, summary.ended], [[0, 2, 4], "plugin"]);
    assert.equal((await decode(`${folder}/a.mkv`)).pictures.length, 3);
    assert.equal(readLog(log).frames.length, 6);
  },
);

testWithCamera("an image replaces the picture, at any size", async (camera, folder) => {
  const image = paint(64, 48, (x, y) => x + 2 * y);
  const plugins = [{ frame: () => Promise.resolve(image) }, "stats"];
  await snap(camera, `${folder}/a.png`, { skip: 0, plugins, log: `${folder}/a.jsonl` });
  assert.deepEqual(await decode(`${folder}/a.png`), {
    width: 64,
    height: 48,
    pictures: [image.data],
  });
  assert.equal(readLog(`${folder}/a.jsonl`).frames[0].notes.brightness, mean(image.data));
});

for (const keep of ["copy", "hold"]) {
  testWithCamera(`frames kept by ${keep}() go on in a list or a flush`, async (camera, folder) => {
    const kept = [], payloads = [];
    const batches = {
      frame(frame) {
        payloads.push(frame.data.slice());
        kept.push(frame[keep]());
        return kept.length === 8 ? kept.splice(0) : [];
      },
      flush: () => kept,
    };
    const after = witness();
    await record(camera, `${folder}/a.raw`, { frames: 10, plugins: [batches, after] });
    assert.deepEqual(after.seen, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    assert.deepEqual(Deno.readFileSync(`${folder}/a.raw`), await new Blob(payloads).bytes());
  });
}

testWithCamera("a frame that is kept bare is empty, and says to copy", async (camera) => {
  let first, view, held, copy;
  const keeper = {
    frame(frame) {
      if (!first) [first, view, held, copy] = [frame, frame.data, frame.hold(), frame.copy()];
      if (frame.index < 2) return;
      assert.deepEqual(held.data, copy.data);
      held.release();
      assert.throws(() => held.data, /copy\(\)/);
      assert.equal(view.length, 0);
      first.gray();
    },
  };
  await assert.rejects(watch(camera, { frames: 5, plugins: [keeper] }), {
    exitCode: 6,
    message: /frame 0.*copy\(\)\S* .*\n +at .*contract_test\.ts:\d+/,
  });
  assert.equal(copy.rgb().data.length, 320 * 240 * 3);
});

testWithCamera(
  "events reach every plugin and the log, files before stop",
  async (camera, folder) => {
    const heard = [];
    const listener = {
      event: async ({ event, ...rest }) =>
        heard.push([await sleep(1) ?? event, rest.n ?? rest.frames]),
      stop: (summary) => heard.push(["stop", summary.files]),
    };
    const speaker = {
      start(_stream, context) {
        this.context = context;
      },
      frame({ index }) {
        this.context.emit("tick", { n: index });
      },
    };
    const log = `${folder}/a.jsonl`;
    await record(camera, `${folder}/a.mkv`, { frames: 2, log, plugins: [listener, speaker] });
    assert.deepEqual(heard, [["tick", 0], ["tick", 1], ["file", 2], ["stop", 1]]);
    assert.deepEqual(readLog(log).events.map(({ event }) => event), ["tick", "tick", "file"]);
  },
);

for (const hook of ["frame", "logged", "event", "flush", "stop"]) {
  testWithCamera(
    `after a throw in ${hook}() the file plays and all stop`,
    async (camera, folder) => {
      const cause = new RangeError("too far");
      const stopped = [];
      const bystander = (name) => ({ stop: () => stopped.push(name) });
      const faulty = {
        name: "faulty",
        [hook]: (given) => given?.index < 2 ? undefined : Promise.reject(cause),
      };
      const plugins = [bystander("before"), faulty, bystander("after")];
      const error = await record(camera, `${folder}/a.mkv`, { frames: 3, plugins }).catch((e) => e);
      assert.ok(error instanceof V4capError);
      assert.deepEqual([error.code, error.cause, stopped], ["plugin-failed", cause, [
        "before",
        "after",
      ]]);
      assert.ok(error.message.startsWith(`Plugin faulty failed in ${hook}(): too far\n`));
      assert.equal((await decode(`${folder}/a.mkv`)).pictures.length, hook === "frame" ? 2 : 3);
      assert.equal((await watch(camera, { frames: 1 })).frames, 1);
    },
  );
}

testWithCamera("a result that means nothing is the plugin's failure", async (camera) => {
  const short = { format: "RGB3", width: 8, height: 8, data: new Uint8Array(3) };
  for (const result of ["skpi", {}, [1], short]) {
    const plugins = [{ name: "odd", frame: () => result }];
    await assert.rejects(watch(camera, { frames: 2, plugins }), { exitCode: 6, message: /odd/ });
  }
});

testWithCamera("exec gets every file whole, the last one too", async (camera, folder) => {
  const plugins = ["exec,command=cp {file} {file}.copy"];
  await record(camera, `${folder}/%d.mkv`, { frames: 8, segment: "100ms", plugins });
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name).filter((n) => /mkv$/.test(n));
  assert.ok(names.length > 1);
  for (const path of names.map((name) => `${folder}/${name}`)) {
    assert.deepEqual(Deno.readFileSync(`${path}.copy`), Deno.readFileSync(path));
  }
});

testWithCamera("a command that waits does not hold up the capture", async (camera, folder) => {
  const opener = { flush: () => Deno.writeTextFileSync(`${folder}/go`, "") };
  const waiter = `exec,command=sh -c 'until [ -e ${folder}/go ]; do sleep 0.02; done'`;
  const summary = await record(camera, `${folder}/%d.jpg`, {
    frames: 5,
    plugins: [waiter, opener],
  });
  assert.equal(summary.files, 5);
});

testWithCamera("one camera snaps, records and changes in turn", async (camera, folder) => {
  await snap(camera, `${folder}/before.png`, { skip: 0 });
  const { max } = (await camera.controls()).find(({ name }) => name === "brightness");
  await camera.set({ brightness: max });
  await record(camera, `${folder}/take.mkv`, { frames: 3 });
  await camera.configure({ size: "640x480" });
  await snap(camera, `${folder}/after.png`, { skip: 0 });
  const [before, take, after] = await Promise.all(
    ["before.png", "take.mkv", "after.png"].map((name) => decode(`${folder}/${name}`)),
  );
  assert.deepEqual([before.width, take.pictures.length, after.width], [320, 3, 640]);
  assert.ok(mean(after.pictures[0]) > mean(before.pictures[0]) + 20);
});

testWithCamera("two cameras record at once, and one signal ends both", async (left, folder) => {
  await using right = await open("virtual", SMALL);
  const stop = new AbortController();
  const counts = [0, 0];
  const summaries = await Promise.all([left, right].map((camera, side) => {
    const counter = {
      frame() {
        counts[side]++;
        if (Math.min(...counts) >= 3) stop.abort();
      },
    };
    return record(camera, `${folder}/${side}.mkv`, { signal: stop.signal, plugins: [counter] });
  }));
  for (const [side, { ended, frames }] of summaries.entries()) {
    assert.deepEqual([ended, frames], ["signal", counts[side]]);
    assert.equal((await decode(`${folder}/${side}.mkv`)).pictures.length, frames);
  }
});

testWithCamera(
  "a signal ends a loop, and a time-lapse between pictures",
  async (camera, folder) => {
    const loop = new AbortController();
    let count = 0;
    for await (const _ of camera.frames({ signal: loop.signal })) if (++count === 2) loop.abort();
    assert.equal(count, 2);

    const lapse = new AbortController();
    const plugins = [{ event: ({ event }) => event === "file" && lapse.abort() }];
    const options = { skip: 0, every: "1h", count: 9, signal: lapse.signal, plugins };
    const { ended, files } = await snap(camera, `${folder}/%d.jpg`, options);
    assert.deepEqual([ended, files], ["signal", 1]);
  },
);

testWithCamera("errors have a stable code", async (camera, folder) => {
  const fails = (promise, code) => assert.rejects(promise, { name: "V4capError", code });
  await fails(open(`${folder}/video0`), "no-device");
  await fails(camera.configure({ size: "big" }), "invalid-option");
  await fails(record(camera, "/dev/full", { as: "raw", frames: 2 }), "output-failed");
  await fails(watch(camera, { plugins: [`${folder}/gone.ts`] }), "plugin-failed");
  for await (const _ of camera.frames({ frames: 1 })) await fails(watch(camera), "device-busy");
});

testWithCamera(
  "a hook that hangs does not keep a signal from finishing the file",
  async (camera, folder) => {
    const ending = new AbortController();
    const stuck = {
      name: "stuck",
      frame: ({ index }) => index === 3 ? new Promise(() => ending.abort()) : undefined,
    };
    await assert.rejects(
      record(camera, `${folder}/a.mkv`, { plugins: [stuck], signal: ending.signal }),
      (error) => {
        assert.match(error.message, /^Plugin stuck failed in frame\(\): it had not returned/);
        return error.exitCode === 6 && error.summary.files === 1;
      },
    );
    assert.equal((await decode(`${folder}/a.mkv`)).pictures.length, 3);
  },
);

testWithCamera("a log's name takes a counter and the time", async (camera, folder) => {
  for (let n = 0; n < 2; n++) await watch(camera, { frames: n + 1, log: `${folder}/%02d.jsonl` });
  assert.deepEqual(["00", "01"].map((n) => readLog(`${folder}/${n}.jsonl`).frames.length), [1, 2]);
  await watch(camera, { frames: 1, log: `${folder}/at-{time}.csv` });
  assert.ok([...Deno.readDirSync(folder)].some(({ name }) => /^at-[\dT.-]{23}Z.csv$/.test(name)));
});

testWithCamera(
  "a buffer transferred as if to a worker is the plugin's fault",
  async (camera, folder) => {
    const sender = { frame: ({ data }) => void structuredClone(data, { transfer: [data.buffer] }) };
    await assert.rejects(record(camera, `${folder}/a.mkv`, { frames: 2, plugins: [sender] }), {
      exitCode: 6,
      message: /Transfer a copy/,
    });
  },
);

// Runs the commands and code of the README and the manual, against the virtual camera.

import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { ROOT, run, spawn, testInFolder } from "../support/cli.ts";

const PAGES = ["README.md", ...globSync("docs/*.md", { cwd: ROOT })].sort();
/** tests/tools runs the first page's commands, and tests/plugins the second's. */
const RUN_ELSEWHERE = ["docs/install.md", "docs/plugins.md"];

// A capture with no end gets Ctrl-C once it streams, which its trace shows. A command for a device
// other than a camera can only get as far as finding that device missing.
const SHELL = String.raw`
interrupt() {
  grep -m 40 'DQBUF = 0' >"$1.frames" && kill -INT "$(cat "$1.pid")" 2>/dev/null || true
  cat >/dev/null
}
v4cap() {
  local status=0 trace=$(mktemp -u -p .) device="-d virtual" word
  [[ " $* " =~ ^\ (list|report|play)\ |\ -d\  ]] && device=
  for word; do [[ $word == preview* ]] && word=preview,port=0; set -- "$@" "$word"; shift; done
  "$DENO" run -A "$MAIN" "$@" $device -v <&0 2> >(tee "$trace" | interrupt "$trace") &
  echo $! >"$trace.pid"
  wait $! || status=$?
  [[ $status == 3 && " $* " =~ \ (play|forward|--through|-d\ [^v]) ]] && return 0
  [[ $status == 0 ]] || { echo "v4cap $*: $status"; grep -v ' = ' "$trace"; exit 1; } >&2
}
`;
/** What the examples take for granted. */
const GIVEN = `
mkdir day
echo 'export default { frame() {} }' >blur.ts
for name in clip.y4m film.mp4; do ffmpeg -v error -f lavfi -i testsrc=d=0.1 -pix_fmt yuv420p $name; done
head -c 1843200 /dev/zero >frames.raw
`;
const env = { DENO: Deno.execPath(), MAIN: `${ROOT}/cli/main.ts` };

function codeOf(page) {
  const text = Deno.readTextFileSync(`${ROOT}/${page}`);
  const blocks = [...text.matchAll(/^```(sh|ts)\n(.*?)^```/gms)].map(([, language, code]) => ({
    language,
    code,
  }));
  const cells = [...text.matchAll(/^\| `.*?` +\| `(v4cap .*?)` +\|$/gm)].map(([, code]) => ({
    language: "sh",
    code,
  }));
  return [...blocks, ...cells];
}

for (const page of PAGES.filter((one) => !RUN_ELSEWHERE.includes(one) && codeOf(one).length > 0)) {
  testInFolder(`the code in ${page} runs as it stands`, async (cwd) => {
    await run(["bash", "-ec", GIVEN], { cwd });
    for (const { language, code } of codeOf(page)) {
      if (language === "ts") {
        Deno.writeTextFileSync(`${cwd}/${/^\/\/ ([\w.]+)/.exec(code)[1]}`, code);
        continue;
      }
      const { code: status, stderr } = await spawn(["bash", "-ec", SHELL + code], { cwd, env })
        .done;
      assert.equal(status, 0, stderr);
    }
  });
}

Deno.test("every link in the manual leads to a file and a heading", () => {
  const links = PAGES.flatMap((page) =>
    [...Deno.readTextFileSync(`${ROOT}/${page}`).matchAll(/\]\((?!http)(.+?)\)/g)]
      .map(([, target]) => new URL(target, `file://${ROOT}/${page}`))
  );
  assert.ok(links.length > 20);
  for (const link of links) {
    Deno.statSync(link);
    const heading = new RegExp(`^#+ ${link.hash.slice(1).replaceAll("-", ".")}$`, "im");
    if (link.hash) assert.match(Deno.readTextFileSync(link), heading, link.href);
  }
});

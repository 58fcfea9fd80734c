// Runs the commands and code of the README and the manual, against the virtual camera. Those for
// other devices run in tests/kernel/manual.

import assert from "node:assert/strict";
import { ROOT, testInFolder } from "../support/cli.ts";
import { examples, inShell, PAGES, runExamples } from "../support/manual.ts";

// A capture with no end gets Ctrl-C once it streams, which its trace shows.
const SHELL = String.raw`
interrupt() {
  grep -m 40 'DQBUF = 0' >"$1.frames" && kill -INT "$(cat "$1.pid")" 2>/dev/null || true
  cat >/dev/null
}
v4cap() {
  local status=0 trace=$(mktemp -u -p .) device="-d virtual" word
  [[ " $* " =~ ^\ (list|report)\ |\ -d\  ]] && device=
  for word; do [[ $word == preview* ]] && word=preview,port=0; set -- "$@" "$word"; shift; done
  "$DENO" run -A "$MAIN" "$@" $device -v <&0 2> >(tee "$trace" | interrupt "$trace") &
  echo $! >"$trace.pid"
  wait $! || status=$?
  [[ $status == 0 ]] || { echo "v4cap $*: $status"; grep -v ' = ' "$trace"; exit 1; } >&2
}
`;

for (const example of examples({ needsKernel: false })) {
  testInFolder(`the code in ${example.page} runs as it stands`, async (cwd, test) => {
    await runExamples(example, cwd, test, (line) => inShell(SHELL, line, cwd));
  });
}

/** The anchors that GitHub gives the headings of a page. */
function anchorsOf(page) {
  return [...Deno.readTextFileSync(page).matchAll(/^#+ (.+)$/gm)]
    .map(([, heading]) => `#${heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")}`);
}

Deno.test("every link in the manual leads to a file and a heading", () => {
  const links = PAGES.flatMap((page) =>
    [...Deno.readTextFileSync(`${ROOT}/${page}`).matchAll(/\]\((?!http)(.+?)\)/g)]
      .map(([, target]) => new URL(target, `file://${ROOT}/${page}`))
  );
  assert.ok(links.length > 20);
  for (const link of links) {
    Deno.statSync(link);
    if (link.hash) assert.ok(anchorsOf(link).includes(link.hash), link.href);
  }
});

// Runs every test: those on this machine, then those on a real kernel in tools/vivid-vm.
//
//   deno task test [SUITE…]     host, or a folder of tests/kernel; default: all

import { installMissing, missingPackages } from "./packages.ts";

interface Suite {
  readonly name: string;
  /** The settings of the virtual machine, for a suite that runs in one. */
  readonly vm?: Readonly<Record<string, string>>;
}

const SUITES: readonly Suite[] = [
  { name: "host" },
  { name: "main", vm: {} },
  { name: "faults", vm: {} },
  { name: "nodes", vm: { VM_VIVID: "n_devs=1 cache_hints=1" } },
  { name: "m2m", vm: { VM_M2M: "1" } },
  { name: "old", vm: { VM_KERNEL: "6.1" } },
];

/** The tests that need nothing but Deno. */
const BARE_TESTS = ["tests/capture", "tests/contract"];

const deno = Deno.execPath();
const totals = { passed: 0, failed: 0, skipped: 0 };

/** Runs `deno test`, shows its output, and adds its last line to the totals. */
async function runTests(
  [command, ...args]: string[],
  env: Record<string, string> = {},
): Promise<void> {
  const child = new Deno.Command(command!, { args, env, stdin: "null", stdout: "piped" }).spawn();
  let tail = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    await Deno.stdout.write(new TextEncoder().encode(text));
    tail = (tail + text).slice(-2000);
  }
  const count = (word: string): number =>
    Number([...tail.matchAll(new RegExp(`\\| (\\d+) ${word}`, "g"))].at(-1)?.[1] ?? 0);
  const { success } = await child.status;
  totals.passed += count("passed");
  totals.failed += Math.max(count("failed"), success ? 0 : 1);
  totals.skipped += count("ignored");
}

async function runSuite({ name, vm }: Suite): Promise<void> {
  const test = [deno, "test", "-A", "--no-check"];
  if (!vm) {
    // Both fill a cache on first use, which tests in parallel would race to do.
    await new Deno.Command("tools/fakecam", { args: ["true"] }).output();
    await new Deno.Command("tools/kernel-headers").output();
    return await runTests([...test, "--parallel", "--ignore=tests/kernel", "tests"]);
  }
  const folder = `tests/kernel/${name}`;
  // The guest reads Deno's cache, but cannot fill it.
  await new Deno.Command(deno, { args: ["test", "--no-run", "--no-check", folder] }).output();
  const info = await new Deno.Command(deno, { args: ["info", "--json"] }).output();
  const { denoDir } = JSON.parse(new TextDecoder().decode(info.stdout));
  await runTests(["tools/vivid-vm", "env", `DENO_DIR=${denoDir}`, ...test, folder], vm);
}

/** Why the tests that need other programs cannot run, if they cannot. */
async function obstacle(): Promise<string | undefined> {
  if (Deno.build.os !== "linux" || Deno.build.arch !== "x86_64") {
    return "They need Debian 12 on x86-64";
  }
  if (Deno.uid() === 0) await installMissing();
  const missing = await missingPackages();
  if (missing.length > 0) return `Run them as root, or first: apt-get install ${missing.join(" ")}`;
  return Deno.uid() === 0 ? undefined : "They make device nodes, so run them as root";
}

Deno.chdir(`${import.meta.dirname}/..`);
Deno.env.set("NO_COLOR", "1");
const unknown = Deno.args.find((name) => !SUITES.some((suite) => suite.name === name));
if (unknown) {
  console.error(
    `No suite is named ${unknown}: choose from ${SUITES.map(({ name }) => name).join(", ")}`,
  );
  Deno.exit(2);
}

const reason = await obstacle();
if (reason) {
  await runTests([deno, "test", "-A", "--no-check", ...BARE_TESTS]);
  console.log(
    `Ran only ${BARE_TESTS.join(" and ")}. Skipped the kernel tests in tests/kernel, and`,
  );
  console.log(`the tests that use fakecam, ffmpeg, a C compiler or a browser. ${reason}.`);
  if (Deno.env.get("CI")) totals.failed++;
} else {
  for (
    const suite of SUITES.filter(({ name }) => Deno.args.length === 0 || Deno.args.includes(name))
  ) {
    console.log(`\n== ${suite.name} ==`);
    await runSuite(suite);
  }
}
if (totals.skipped > 0) console.log(`${totals.skipped} skipped; each says why above`);
console.log(`${totals.passed} passed, ${totals.failed} failed`);
Deno.exit(totals.failed > 0 ? 1 : 0);

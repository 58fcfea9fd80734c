// The Debian packages that the tests need.

const PACKAGES = [
  // The kernel under test, and its witness
  ...[
    "qemu-system-x86",
    "busybox-static",
    "cpio",
    "kmod",
    "xz-utils",
    "make",
    "libelf1",
    "v4l-utils",
  ],
  // Struct layouts, and fakecam
  ...["gcc", "libc6-dev", "gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"],
  // Independent readers
  ...["ffmpeg", "mkvtoolnix", "imagemagick", "chromium", "fonts-dejavu-core"],
  // Completions, and an install from git
  ...["zsh", "fish", "git"],
  // The native codecs
  ...["libturbojpeg0", "libyuv0"],
];

export async function missingPackages(): Promise<string[]> {
  const args = ["--show", "--showformat=${db:Status-Status} ${Package}\\n", ...PACKAGES];
  const query = await Promise.try(() => new Deno.Command("dpkg-query", { args }).output()).catch(
    () => undefined,
  );
  const lines = new TextDecoder().decode(query?.stdout).split("\n");
  return PACKAGES.filter((name) => !lines.includes(`installed ${name}`));
}

async function aptGet(...args: string[]): Promise<void> {
  const env = { DEBIAN_FRONTEND: "noninteractive" };
  const command = new Deno.Command("apt-get", { args: ["-qq", ...args], env, stderr: "inherit" });
  await Promise.try(() => command.output()).catch(() => console.error("There is no apt-get here"));
}

/** Needs root. */
export async function installMissing(): Promise<void> {
  const missing = await missingPackages();
  // The kernels are fetched by their exact versions, so the lists have to be current.
  await aptGet("update");
  if (missing.length === 0) return;
  console.log(`Installing ${missing.join(" ")}`);
  await aptGet("install", "--yes", "--no-install-recommends", ...missing);
}

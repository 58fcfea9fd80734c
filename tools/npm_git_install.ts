// Works around a fault of `npm install -g GIT_URL` (seen in npm 11).
//
// To prepare its temporary clone, npm runs `npm install` there with -g still in force. That swaps
// the folder being installed, dependencies and all, for a link to the clone, which is then deleted.

/** Puts a real folder back for npm to unpack into, with a Deno in place of the one that was lost. */
export async function mendGlobalGitInstall(checkout: string): Promise<void> {
  const prefix = Deno.env.get("npm_config_global_prefix");
  const clone = await Deno.realPath(checkout);
  if (prefix === undefined || !clone.includes("/_cacache/tmp/git-clone")) return;
  const installed = `${prefix}/lib/node_modules/v4cap`;
  if (await Deno.realPath(installed).catch(() => undefined) !== clone) return;
  await Deno.remove(installed);
  await Deno.mkdir(`${installed}/dist`, { recursive: true });
  await Deno.copyFile(Deno.execPath(), `${installed}/dist/deno`);
}

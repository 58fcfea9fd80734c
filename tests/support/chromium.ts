// Headless Chromium, found on PATH.

import assert from "node:assert/strict";
import { chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];
const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-sync",
];

function findChromium() {
  for (const folder of Deno.env.get("PATH").split(":")) {
    for (const path of NAMES.map((name) => `${folder}/${name}`)) {
      try {
        if (Deno.statSync(path).isFile) return path;
      } catch {
        // Not in this folder.
      }
    }
  }
  throw new Error("The browser tests need Chromium on PATH: apt-get install chromium");
}

export const launch = () => chromium.launch({ executablePath: findChromium(), args: FLAGS });

/** Opens a page for `body`, and then checks that its console has no errors. */
export async function visit(browser, address, options, body) {
  const page = await browser.newPage(options);
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.stack));
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
  page.setDefaultTimeout(60_000);
  try {
    await page.goto(address, { waitUntil: "domcontentloaded" });
    await body(page);
  } finally {
    await page.close();
  }
  assert.deepEqual(errors, []);
}

export const PHONE = { viewport: { width: 360, height: 740 }, colorScheme: "dark" };

/** Text that would show as an element, or end a script, if it were taken for markup. */
export const MARKUP = "</script><!-- scripts --><b id=taken>$& $'";

export const isTooWide = (page) =>
  page.evaluate(() => document.documentElement.scrollWidth > document.documentElement.clientWidth);

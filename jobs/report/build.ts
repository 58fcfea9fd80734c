import { Analysis } from "./analysis.ts";
import { bytesOf, checkPageName, pageNameFor, writePage } from "./files.ts";
import { renderPage } from "./page.ts";
import { readLog } from "./read_log.ts";
import type { Report } from "./result.ts";
import { judge } from "./verdict.ts";

/** Does the work of `report`. */
export async function buildReport(
  log: string,
  page: string | null = pageNameFor(log),
): Promise<Report> {
  if (page !== null) await checkPageName(page, log);
  const name = log === "-" ? "stdin" : log;
  const analysis = new Analysis();
  await readLog(name, bytesOf(log), analysis);
  analysis.finish();

  const figures = analysis.statistics.figures();
  const report = {
    ...figures,
    ...judge(analysis, figures),
    warnings: [...analysis.warnings],
    page,
  };
  if (page !== null) await writePage(page, renderPage(name.replace(/.*\//s, ""), report, analysis));
  return report;
}

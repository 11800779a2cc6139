// What every page and dialog must pass at both widths, light and dark.

import assert from "node:assert/strict";
import axe from "axe-core";

const folder = process.env.SCREENSHOTS;

const overflowing = (all) => all.filter((one) => one.scrollWidth > one.clientWidth).map((one) => one.tagName);

async function violations() {
  const { violations } = await window.axe.run({
    iframes: false,
    preload: false,
    resultTypes: ["violations"],
  });
  return violations.flatMap(({ id, nodes }) =>
    nodes.map((node) => `${id} ${node.target}: ${node.failureSummary}`),
  );
}

/** Nothing may scroll sideways, and axe-core must find nothing. */
export async function inspect(page, name) {
  if (!(await page.evaluate(() => "axe" in window))) await page.evaluate(axe.source);
  await page.locator(".loading").first().waitFor({ state: "detached" });
  for (const width of [360, 1200]) {
    await page.setViewportSize({ width, height: 720 });
    assert.deepEqual(
      await page.locator("html, main, dialog").evaluateAll(overflowing),
      [],
      `${name} at ${width}`,
    );
    for (const colorScheme of ["dark", "light"]) {
      await page.emulateMedia({ colorScheme });
      const view = `${name}-${width}-${colorScheme}`;
      if (folder) await page.screenshot({ path: `${folder}/${view}.png` });
      assert.deepEqual({ [view]: await page.evaluate(violations) }, { [view]: [] });
    }
  }
}

// The page that shows the OpenAPI document, which needs no login.

import assert from "node:assert/strict";
import { newPage, origin, see, withBrowser } from "./driver.mjs";

await withBrowser(async () => {
  const page = await newPage();
  const { paths, components } = await (await page.goto(`${origin}/.fedav/openapi.json`)).json();
  await page.goto(`${origin}/.fedav/static/api.html`);
  await see(page, "POST /.fedav/api/groups/{name}");
  const calls = Object.values(paths).flatMap((item) => Object.keys(item).filter((key) => key !== "parameters"));
  assert.equal(await page.locator("section").count(), calls.length + Object.keys(components.schemas).length);
  await page.getByRole("link", { name: "GroupChange", exact: true }).click();
  assert.match(await page.locator(":target").textContent(), /action: "add"/);
  assert.match(await page.locator("#LiveSession").textContent(), /SessionInfo/);
  assert.doesNotMatch(await page.locator("main").textContent(), /undefined|\[object/);
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/api.png`, fullPage: true });
});

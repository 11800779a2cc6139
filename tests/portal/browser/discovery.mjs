// From another service to the discovery page, to the IdP, and back.

import { newPage, see, withBrowser } from "./driver.mjs";

await withBrowser(async () => {
  const page = await newPage();
  await page.goto(process.env.PROTECTED_URL);
  await page.getByLabel("Your address").fill("alice@beta.example");
  await page.keyboard.press("Enter");
  await page.locator("#username").fill("alice");
  await page.locator("#password").fill("alice-beta");
  await page.keyboard.press("Enter");
  await see(page, "behind Shibboleth");

  await page.context().clearCookies({ name: /^_shib/ });
  await page.goto(process.env.PROTECTED_URL);
  await see(page, "Last time");
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/discovery.png` });
  await page.getByRole("button", { name: "beta.example" }).click();
  await see(page, "behind Shibboleth");
});

// Finding one's institute, a second factor, and a login that starts at the IdP.

import assert from "node:assert/strict";
import { follow, newPage, origin, press, request, row, see, withBrowser } from "./driver.mjs";

async function logIn(page, name, idp = "nordlys") {
  await page.locator("#username").fill(name);
  await page.locator("#password").fill(`${name}-${idp}`);
  await page.keyboard.press("Enter");
}

const shoot = (page, name) =>
  process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });

async function statusWithNewAppPassword(page) {
  const { password } = JSON.parse(await request(page, "POST", "/.fedav/api/app-passwords", { name: "laptop" }));
  const headers = { Authorization: `Basic ${btoa(`nora@nordlys.example:${password}`)}`, Depth: "0" };
  return async () => (await fetch(`${origin}/secret/`, { method: "PROPFIND", headers })).status;
}

await withBrowser(async () => {
  const page = await newPage();
  const institute = page.getByRole("button", { name: "Northern Lights University" });
  await page.goto(origin);
  await page.getByLabel("by name").pressSequentially("tromso");
  await institute.waitFor();
  await shoot(page, "search");
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  await logIn(page, "nora");
  await follow(page, "files");
  await row(page, "aurora.txt").waitFor();
  await shoot(page, "step-up");

  const weak = await statusWithNewAppPassword(page);
  // As if the IdP could not be picked by name.
  await page.route("**/api/login", (route) => route.fulfill({ status: 403, body: "in dispute" }), { times: 1 });
  await press(page, "Sign in with one");
  await logIn(page, "nora");
  await page.locator("#otp").fill("123456");
  await page.keyboard.press("Enter");
  await follow(page, "My attributes");
  await page.getByText("Used", { exact: true }).waitFor();
  const strong = await statusWithNewAppPassword(page);
  assert.deepEqual([await weak(), await strong()], [403, 207]);

  // What the IdP sends unasked signs nobody in, and replaces no session.
  const start = `${process.env.IDP_URL}/start?user=olav&sp=${origin}/.fedav/saml/metadata`;
  await page.goto(start);
  await see(page.locator(".me"), "nora@nordlys.example");
  await press(page, "Sign out");
  await see(page, "Last time");
  await institute.waitFor();
  await page.goto(start);
  await logIn(page, "siri");
  await see(page.locator(".me"), "siri@nordlys.example");

  await press(page, "Sign out");
  await page.getByLabel("Your address").fill("bob@uni.example");
  await page.keyboard.press("Enter");
  await see(page, "Several share this domain");
  await shoot(page, "choice");
  await page.getByRole("button", { name: "beta.example" }).click();
  await logIn(page, "bob", "beta");
  await see(page.locator(".me"), "bob@beta.example");
});

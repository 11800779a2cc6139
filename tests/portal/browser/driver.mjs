// Debian's Chromium, able to reach this machine only.

import assert from "node:assert/strict";
import { chromium } from "playwright-core";

export const origin = process.env.FEDAV_URL;
const faults = [];
let browser;

/** Runs a script, which fails if a page throws, opens an alert, breaks its CSP or asks another host. */
export async function withBrowser(script) {
  browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
    ],
  });
  try {
    await script();
  } finally {
    await browser.close();
    assert.deepEqual(faults, []);
  }
}

/** A page in a browser profile of its own. */
export async function newPage() {
  // Chromium does not know the rig's CA.
  const context = await browser.newContext({
    ignoreHTTPSErrors: true,
    locale: "en-GB",
    viewport: { width: 1200, height: 720 },
  });
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  const note = (fault) => page.url().startsWith(origin) && faults.push(fault);
  page.on("pageerror", (error) => note(error.stack));
  page.on("dialog", (dialog) => dialog.dismiss() && note(`dialog: ${dialog.message()}`));
  page.on(
    "console",
    (message) => /Content.Security.Policy|Trusted/.test(message.text()) && note(message.text()),
  );
  page.on(
    "request",
    (request) =>
      request.isNavigationRequest() ||
      request.url().startsWith(origin) ||
      request.frame().url().startsWith("https://localhost") ||
      note(request.url()),
  );
  return page;
}

export async function signIn(address, hash = "") {
  const page = await newPage();
  await page.goto(`${origin}/${hash}`);
  await logIn(page, address);
  return page;
}

/** From the sign-in page on. It fails unless the IdP asks for the password. */
export async function logIn(page, address) {
  const [, name, idp] = address.match(/(.*)@(.*)\.example/);
  await page.getByLabel("Your address").fill(address);
  await page.keyboard.press("Enter");
  await page.locator("#username").fill(name);
  await page.locator("#password").fill(`${name}-${idp}`);
  await page.keyboard.press("Enter");
  await page.locator(".me").waitFor();
}

export const follow = (page, name) => page.getByRole("link", { name, exact: true }).click();
export const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
export const see = (scope, text) => scope.getByText(text).first().waitFor();
export const go = (page, hash) => page.goto(`${origin}/#/${hash}`);
export const row = (page, name) =>
  page.getByRole("row").filter({ has: page.getByRole("link", { name, exact: true }) });
export const choose = (page, name) => row(page, name).getByRole("checkbox").check();
export const names = (page) => page.locator(".rows a").allTextContents();

/** Fills in the open dialog and sends it. */
export async function submit(page, values, verb) {
  const dialog = page.getByRole("dialog");
  for (const [label, value] of Object.entries(values))
    await dialog
      .getByLabel(new RegExp(`^${label}`))
      .first()
      .fill(value);
  await press(dialog, verb);
}

export function upload(page, files) {
  const chosen = Object.entries(files).map(([name, text]) => ({
    name,
    mimeType: "text/plain",
    buffer: Buffer.from(text),
  }));
  return page.locator("input[type=file]").setInputFiles(chosen);
}

/** A request in the page's session, to set a scene. */
export function request(page, method, path, body, headers = {}) {
  const send = async ([method, path, body, headers]) => {
    const { send } = await import("/.fedav/static/lib/api.js");
    const json = typeof body === "object";
    if (json) headers["Content-Type"] = "application/json";
    return (await send(method, path, { body: json ? JSON.stringify(body) : body, headers })).responseText;
  };
  return page.evaluate(send, [method, encodeURI(path), body, headers]);
}

export function lock(page, path) {
  const body =
    "<lockinfo xmlns='DAV:'><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>";
  return request(page, "LOCK", path, body);
}

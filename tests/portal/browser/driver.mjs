// Debian's Chromium, able to reach this machine only.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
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
    permissions: ["clipboard-read", "clipboard-write"],
    locale: "en-GB",
    viewport: { width: 1200, height: 720 },
  });
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  const note = (fault) => page.url().startsWith(origin) && faults.push(fault);
  page.on("pageerror", (error) => note(error.stack));
  page.on("dialog", (dialog) =>
    dialog.type() === "beforeunload"
      ? dialog.accept()
      : dialog.dismiss() && note(`dialog: ${dialog.message()}`),
  );
  page.on(
    "console",
    (message) => /Content.Security.Policy|Trusted/.test(message.text()) && note(message.text()),
  );
  page.on(
    "request",
    (request) =>
      request.isNavigationRequest() ||
      request.url().startsWith(origin) ||
      // The browser's own PDF viewer and player.
      /^(chrome(-extension)?|data):/.test(request.url()) ||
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

export const topDialog = (page) => page.locator("dialog[open]").last();
export const noDialog = (page) => page.locator("dialog").first().waitFor({ state: "detached" });
export const clipboard = (page) => page.evaluate(() => navigator.clipboard.readText());

/** Loads a folder anew, even if it is the one shown. */
export async function visit(page, hash) {
  await go(page, hash);
  await page.reload();
}

/** Presses a button in the menu for "the selection" or for "this folder". */
export async function more(page, name, menu = "the selection") {
  await press(page, `More for ${menu}`);
  await press(page.locator(":popover-open"), name);
}

/** The path of the file that an action downloads. */
export async function downloaded(page, action) {
  const [download] = await Promise.all([page.waitForEvent("download"), action()]);
  return download.path();
}

export const downloadedText = async (page, action) => readFileSync(await downloaded(page, action), "utf8");

/** The names of the files in a downloaded ZIP file, without their folders. */
export async function zipped(page, action) {
  const lines = execFileSync("unzip", ["-Z1", await downloaded(page, action)], { encoding: "utf8" }).split(
    "\n",
  );
  return lines
    .map((line) => line.split("/").at(-1))
    .filter(Boolean)
    .sort();
}

/** Fills in the open dialog and sends it. */
export async function submit(page, values, verb) {
  const dialog = topDialog(page);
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
  return page.locator("input[multiple]").setInputFiles(chosen);
}

/** A request in the page's session, to set a scene. */
export function request(page, method, path, body, headers = {}) {
  const send = async ([method, path, body, headers, origin]) => {
    const { send } = await import(`${origin}/.fedav/static/lib/api.js`);
    const json = typeof body === "object";
    if (json) headers["Content-Type"] = "application/json";
    const url = origin + path;
    return (await send(method, url, { body: json ? JSON.stringify(body) : body, headers })).responseText;
  };
  return page.evaluate(send, [method, encodeURI(path), body, headers, origin]);
}

/** Makes files, and folders for the paths that end in a slash. */
export async function make(page, contents) {
  for (const [path, content] of Object.entries(contents))
    await request(page, path.endsWith("/") ? "MKCOL" : "PUT", path, content);
}

export const grant = (page, path, subject, right) =>
  request(page, "POST", `/.fedav/api/rules${path}`, { subject, right });

export async function makeLink(page, order) {
  return JSON.parse(await request(page, "POST", "/.fedav/api/links", order)).url;
}

export function lock(page, path) {
  const body =
    "<lockinfo xmlns='DAV:'><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>";
  return request(page, "LOCK", path, body);
}

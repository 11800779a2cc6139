// Markup in names and script in files do nothing in previews, search, the Trash, shares and links.
// The driver fails on an alert, and on whatever the CSP has to stop.

import assert from "node:assert/strict";
import * as driver from "./driver.mjs";

const { choose, follow, go, make, makeLink, more, press, see, submit, topDialog } = driver;
const MARKUP = "<img src=x onerror=alert(1)>";
const SCRIPT = "<script>alert(1)</script>";
const FOLDER = `/home/${MARKUP}`;
const [PAGE, PICTURE] = [`${MARKUP}.html`, `${MARKUP}.svg`];

async function staysText(page, scope) {
  await see(scope, MARKUP);
  assert.equal(await page.locator("img[src=x], body script").count(), 0);
}

async function previewsStayInert(page) {
  await follow(page, PAGE);
  await staysText(page, page.locator("pre"));
  await press(page, "Next");
  await page.waitForFunction(() => document.querySelector("dialog img")?.naturalWidth === 10);
  await staysText(page, topDialog(page));
  assert.equal(page.frames().length, 1);
  await page.keyboard.press("Escape");
}

async function dialogStaysText(page, text) {
  await see(topDialog(page), text);
  await staysText(page, topDialog(page));
  await page.keyboard.press("Escape");
}

await driver.withBrowser(async () => {
  const page = await driver.signIn("alice@alpha.example");
  await make(page, { [`${FOLDER}/`]: "", [`${FOLDER}/${PAGE}`]: "older" });
  await make(page, {
    [`${FOLDER}/${PAGE}`]: MARKUP + SCRIPT,
    [`${FOLDER}/${PICTURE}`]: `<svg xmlns="http://www.w3.org/2000/svg" width="10" height="10" onload="alert(1)">${SCRIPT}</svg>`,
  });
  await go(page, `files${FOLDER}`);
  await previewsStayInert(page);
  await choose(page, PAGE);
  for (const [action, text] of Object.entries({
    "Copy…": "Up one",
    "Replace…": "New content",
    "Earlier versions": "5 B",
  })) {
    await more(page, action);
    await dialogStaysText(page, text);
  }
  await more(page, "Put back as it was…", "this folder");
  await dialogStaysText(page, "Time");
  await make(page, { "/home/false.pdf": `<!doctype html>${SCRIPT}` });
  await go(page, "files/home");
  const [reply] = await Promise.all([page.waitForResponse(/false\.pdf/), follow(page, "false.pdf")]);
  assert.equal(reply.headers()["content-type"], "application/pdf");
  await page.keyboard.press("Escape");
  await go(page, "files/home?search=onerror");
  await see(page, /^3 items found$/);
  await staysText(page, page.locator(".rows small"));

  const visitor = await driver.newPage();
  await visitor.goto(await makeLink(page, { path: FOLDER, kind: "read" }));
  await staysText(visitor, visitor.locator("h1"));
  await previewsStayInert(visitor);
  await visitor.goto(await makeLink(page, { path: FOLDER, kind: "drop" }));
  await staysText(visitor, visitor.locator("h1"));
  await driver.grant(page, FOLDER, `title=${MARKUP}`, "read");
  await go(page, "shared");
  for (const label of ["Item", "With"]) await staysText(page, page.locator(`td[data-label=${label}]`));

  await go(page, "files/home");
  await choose(page, MARKUP);
  await press(page, "Delete");
  await submit(page, {}, "Delete");
  await staysText(page, page.locator("#notices"));
  await go(page, "trash");
  await follow(page, MARKUP);
  await staysText(page, page.locator(".rows small"));
  await previewsStayInert(page);
  await choose(page, PAGE);
  await press(page, "Restore to…");
  await dialogStaysText(page, "To /home");
});

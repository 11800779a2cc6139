// Someone without an account reads through one link and drops through another, until they are revoked.

import assert from "node:assert/strict";
import * as driver from "./driver.mjs";
import { SVG } from "./samples.mjs";

const { choose, downloadedText, follow, go, newPage, press, request, row, see, submit, upload } = driver;
const PASSWORD = "pä:ß € word";

async function newLink(page, name, kind, values) {
  await driver.visit(page, "files/home");
  await choose(page, name);
  await press(page, "Share");
  await press(page, "New link");
  await page.getByLabel("Whoever has the link").selectOption(kind);
  await submit(page, values, "Create");
  const url = await page.getByRole("dialog", { name: "Your link" }).locator("code").textContent();
  await press(page, "Done");
  await see(page.getByRole("listitem"), kind);
  await page.keyboard.press("Escape");
  await row(page, name).getByTitle("Shared by link").waitFor();
  return url;
}

async function revoke(page, path) {
  await go(page, "shared");
  const line = page.getByRole("row").filter({ has: page.getByRole("link", { name: path, exact: true }) });
  await press(line, "Revoke");
  await submit(page, {}, "Revoke");
  await line.waitFor({ state: "detached" });
}

async function reading(alice, visitor) {
  const url = await newLink(alice, "Paper", "Can view and download", { Password: PASSWORD });
  await visitor.goto(url);
  await visitor.getByLabel("Password").fill("not the password");
  await press(visitor, "Open");
  await see(visitor, "That password is wrong");
  await visitor.getByLabel("Password").fill(PASSWORD);
  await press(visitor, "Open");
  await follow(visitor, "text.md");
  await see(visitor.locator("pre"), "# Results");
  assert.equal(await downloadedText(visitor, () => press(visitor, "Download")), "# Results");
  await visitor.keyboard.press("Escape");
  assert.deepEqual(await driver.zipped(visitor, () => press(visitor, "Download all")), [
    "plot.svg",
    "text.md",
  ]);
  await press(visitor, "Open as a drive");
  await see(visitor.getByRole("dialog"), url);
  await visitor.keyboard.press("Escape");
  await visitor.getByRole("searchbox").fill("plot");
  await visitor.keyboard.press("Enter");
  await see(row(visitor, "plot.svg"), /^\/Figures$/);
  await follow(visitor, "plot.svg");
  await visitor.waitForFunction(() => document.querySelector("dialog img")?.naturalWidth === 640);
  await visitor.goto(url);
  await row(visitor, "Figures").waitFor();

  await revoke(alice, "/home/Paper");
  await follow(visitor, "Figures");
  await see(visitor, "This link has ended");
  assert.equal((await visitor.request.get(`${url}text.md`)).status(), 404);
}

async function oneFile(alice, visitor) {
  await visitor.goto(await driver.makeLink(alice, { path: "/home/Paper/text.md", kind: "read" }));
  await see(visitor.locator("pre"), "# Results");
  await visitor.keyboard.press("Escape");
  assert.equal(await downloadedText(visitor, () => press(visitor, "Download file")), "# Results");
}

async function dropping(alice, visitor) {
  await visitor.goto(await newLink(alice, "Inbox", "Can only drop files", { Most: "0.001" }));
  await see(visitor, "takes up to 1 MiB");
  await upload(visitor, { "essay.txt": "theirs", "second.txt": "x".repeat(600 << 10) });
  await see(visitor, "2 files uploaded");
  await see(visitor, /takes up to 449 KiB/);
  await upload(visitor, { "large.txt": "x".repeat(500 << 10) });
  await see(visitor, "2 files uploaded, 1 not");
  await press(visitor, "Close uploads");
  assert.equal(await request(alice, "GET", "/home/Inbox/essay.txt"), "mine");

  await revoke(alice, "/home/Inbox");
  await upload(visitor, { "late.txt": "too late" });
  await see(visitor, "This link has ended");
  await go(alice, "files/home/Inbox");
  await see(alice, "3 items");
  const dropped = (await driver.names(alice)).find((name) => /^essay.+\.txt$/.test(name));
  assert.equal(await request(alice, "GET", `/home/Inbox/${dropped}`), "theirs");
}

await driver.withBrowser(async () => {
  const alice = await driver.signIn("alice@alpha.example");
  await driver.make(alice, {
    "/home/Paper/": "",
    "/home/Paper/text.md": "# Results",
    "/home/Paper/Figures/": "",
    "/home/Paper/Figures/plot.svg": SVG,
    "/home/Inbox/": "",
    "/home/Inbox/essay.txt": "mine",
  });
  const visitor = await newPage();
  for (const step of [reading, oneFile, dropping]) await step(alice, visitor);
});

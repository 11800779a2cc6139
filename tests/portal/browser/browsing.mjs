// Previews, ZIP files, copies, search, the folder picker and long names.

import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import * as driver from "./driver.mjs";
import { PDF, SVG, film, sound } from "./samples.mjs";

const { choose, follow, go, more, names, noDialog, press, row, see, submit, zipped } = driver;
const onDisk = (path) => `${process.env.PROJECTS_FOLDER}/${path}`;

function write(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(`${folder}/${path}`), { recursive: true });
    writeFileSync(`${folder}/${path}`, content);
  }
}

async function previews(page) {
  write(onDisk("media"), {
    "1.png": await page.screenshot(),
    "2.svg": SVG,
    "3.bin": "no preview",
    "4.txt": "é".repeat(200_000),
    "5.wav": sound(),
    "6.webm": await film(page),
    "7.pdf": PDF,
    "8.jpg": "damaged",
  });
  const shows = (tag, property, value) =>
    page.waitForFunction(
      ([tag, property, value]) => document.querySelector(`dialog ${tag}`)?.[property] === value,
      [tag, property, value],
    );
  await go(page, "files/projects/media");
  await follow(page, "1.png");
  await shows("img", "naturalWidth", 1200);
  await page.keyboard.press("ArrowRight");
  await shows("img", "naturalWidth", 640);
  await press(page, "Next");
  await see(page, "These are the first 256 KiB");
  assert.equal((await page.locator("pre").textContent()).length, 128 << 10);
  await press(page, "Next");
  await shows("audio", "duration", 1);
  await press(page, "Next");
  await shows("video", "videoWidth", 64);
  // The viewer's own frame appears only if the PDF is let in.
  const viewer = page.waitForEvent("framenavigated", (frame) => frame.url().startsWith("chrome-extension:"));
  await press(page, "Next");
  await viewer;
  await press(page, "Next");
  await see(page, "cannot be shown here");
  await page.keyboard.press("ArrowRight");
  await page.getByRole("dialog", { name: "1.png" }).waitFor();
  await page.keyboard.press("ArrowLeft");
  await see(page, "7 of 7");
  await page.keyboard.press("Escape");
  assert.equal(await driver.downloadedText(page, () => follow(page, "3.bin")), "no preview");
}

async function pickAFolder(page) {
  write("tree", { "a+b & c.txt": "a", "b.txt": "b", "c.txt": "c", "deep/er/needle one.txt": "found" });
  await go(page, "files/projects");
  await row(page, "media").waitFor();
  const [chooser] = await Promise.all([
    page.waitForEvent("filechooser"),
    more(page, "Upload a folder", "this folder"),
  ]);
  await chooser.setFiles("tree");
  await see(page, "4 files uploaded");
  await press(page, "Close uploads");
  assert.equal(readFileSync(onDisk("tree/deep/er/needle one.txt"), "utf8"), "found");
}

async function copies(page) {
  write(onDisk("copies"), { "b.tar.gz": "b", "inner/other": "" });
  await go(page, "files/projects/copies");
  await choose(page, "b.tar.gz");
  for (const name of ["b (copy).tar.gz", "b (copy 2).tar.gz"]) {
    await more(page, "Copy…");
    await submit(page, {}, "Copy here");
    await row(page, name).waitFor();
  }
  await more(page, "Copy…");
  await press(page.getByRole("dialog"), "inner");
  await submit(page, {}, "Copy here");
  await noDialog(page);
  for (const path of ["b.tar.gz", "inner/b.tar.gz"])
    assert.equal(readFileSync(onDisk(`copies/${path}`), "utf8"), "b");
}

async function longNamesOnAPhone(page) {
  const name = (end) =>
    `Measurements of the northern sky, second campaign, calibrated and checked ${end}.csv`;
  write(onDisk("long"), { [name("A")]: "", [name("B")]: "" });
  await page.setViewportSize({ width: 360, height: 720 });
  await go(page, "files/projects/long");
  const picture = (end) => page.getByRole("link", { name: name(end) }).screenshot();
  assert.notDeepEqual(await picture("A"), await picture("B"));
  const hiddenEnd = (link) =>
    link.querySelector("bdi").getBoundingClientRect().right -
    link.closest(".name").getBoundingClientRect().right;
  assert.ok((await page.getByRole("link", { name: name("A") }).evaluate(hiddenEnd)) < 1);
  await page.setViewportSize({ width: 1200, height: 720 });
}

async function zips(page) {
  await go(page, "files/projects/tree");
  await choose(page, "a+b & c.txt");
  await choose(page, "deep");
  const download = () => press(page, "Download");
  assert.deepEqual(await zipped(page, download), ["a+b & c.txt", "needle one.txt"]);
  await choose(page, "b.txt");
  assert.deepEqual(await zipped(page, download), ["a+b & c.txt", "b.txt", "needle one.txt"]);
  assert.equal((await zipped(page, () => more(page, "Download as ZIP", "this folder"))).length, 4);

  const many = Array.from({ length: 200 }, (_, number) => [
    `${number % 2 ? "odd" : "even"} ${number}`.padEnd(90, "x"),
    "",
  ]);
  write(onDisk("many"), Object.fromEntries(many));
  await go(page, "files/projects/many");
  await see(page, "200 items");
  await page.getByLabel("Select all").check();
  assert.equal((await zipped(page, download)).length, 200);
  await page.getByRole("searchbox").fill("odd");
  await download();
  await see(page, "too many names for one download");
  await press(page, "Dismiss");
}

async function search(page) {
  write(onDisk("media"), { "needles/needle one.txt": "other" });
  await go(page, "files");
  await row(page, "projects").waitFor();
  await page.getByRole("searchbox").fill("NEEDLE");
  await page.keyboard.press("Enter");
  await see(page, /^3 items found$/);
  assert.deepEqual(await names(page), ["needles", "needle one.txt", "needle one.txt"]);
  await page.getByRole("row").filter({ hasText: "/projects/tree/deep/er" }).getByRole("checkbox").check();
  await see(page, "1 selected");
  await press(page, "Show in its folder");
  await see(page.locator("pre"), "found");
  await page.goBack();
  await see(page, /^3 items found$/);
  await page.getByRole("searchbox").clear();
  await row(page, "projects").waitFor();

  const line = JSON.stringify({ path: "/projects/half", folder: false, size: 1, modified: null });
  await page.route(/search=half/, (route) => route.fulfill({ body: `${line}\n{"pa` }));
  await page.getByRole("searchbox").fill("half");
  await press(page, "Search sub-folders");
  await see(page, "The search broke off");
  await see(page, "1 item found, and there may be more");
}

await driver.withBrowser(async () => {
  const page = await driver.signIn("alice@alpha.example");
  for (const step of [previews, pickAFolder, copies, longNamesOnAPhone, zips, search]) await step(page);
});

// The Files page.

import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import {
  choose,
  go,
  lock,
  names,
  origin,
  press,
  request,
  row,
  see,
  signIn,
  submit,
  upload,
  withBrowser,
} from "./driver.mjs";

const onDisk = (path) => `${process.env.PROJECTS_FOLDER}/${path}`;

async function dropAFolder(page, devtools) {
  mkdirSync("dropped/inner/empty", { recursive: true });
  writeFileSync("dropped/inner/100% #1?.txt", "deep");
  const data = { items: [], files: [`${process.cwd()}/dropped`], dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "drop"])
    await devtools.send("Input.dispatchDragEvent", { type, x: 600, y: 400, data });
  await row(page, "dropped").waitFor();
  await see(page, "1 file uploaded");
  assert.equal(readFileSync(onDisk("dropped/inner/100% #1?.txt"), "utf8"), "deep");
  assert.ok(existsSync(onDisk("dropped/inner/empty")));
}

async function replaceOnlyWhenAsked(page) {
  await upload(page, { "b10.txt": "1", "b9.txt": "333", "a.txt": "22" });
  await see(page, "4 items");
  await upload(page, { "a.txt": "xx", "b10.txt": "y" });
  await see(page, "A file of this name is there");
  assert.equal(readFileSync(onDisk("a.txt"), "utf8"), "22");
  await press(page, "Replace all");
  await see(page, "6 files uploaded");
  assert.equal(readFileSync(onDisk("a.txt"), "utf8"), "xx");
}

async function cancelAnUpload(page, devtools) {
  const limit = (uploadThroughput) =>
    devtools.send("Network.emulateNetworkConditions", {
      offline: false,
      latency: 0,
      downloadThroughput: -1,
      uploadThroughput,
    });
  await devtools.send("Network.enable");
  await limit(50_000);
  await upload(page, { "slow.bin": "x".repeat(4_000_000) });
  await see(page, /KiB of 3\.8 MiB/);
  await press(page, "Cancel slow.bin");
  await see(page, "cancelled");
  await limit(-1);
  await press(page, "Close uploads");
  assert.ok(!existsSync(onDisk("slow.bin")));
}

async function sortAndFilter(page) {
  assert.deepEqual(await names(page), ["dropped", "a.txt", "b9.txt", "b10.txt"]);
  await press(page, "Size");
  assert.deepEqual(await names(page), ["dropped", "b10.txt", "a.txt", "b9.txt"]);
  await press(page, "Name");
  await page.keyboard.press("/");
  await page.keyboard.type("B");
  assert.deepEqual(await names(page), ["b9.txt", "b10.txt"]);
  await page.getByRole("searchbox").clear();
}

async function renameMoveAndDelete(page) {
  await page.getByRole("grid").focus();
  for (const key of ["Home", "ArrowDown", "F2"]) await page.keyboard.press(key);
  await submit(page, { "New name": "b9.txt" }, "Rename");
  await see(page, "That name is taken");
  await submit(page, { "New name": ".." }, "Rename");
  await see(page, "A name cannot be");
  await submit(page, { "New name": "c.txt" }, "Rename");
  await choose(page, "c.txt");
  await choose(page, "b9.txt");
  await press(page, "Move");
  await press(page.getByRole("dialog"), "dropped");
  await press(page, "Move here");
  await see(page, "2 items");
  await row(page, "c.txt").waitFor({ state: "detached" });
  assert.equal(readFileSync(onDisk("dropped/c.txt"), "utf8"), "xx");

  await page.getByRole("grid").focus();
  for (const key of ["Home", "Space", "Delete"]) await page.keyboard.press(key);
  await see(page.getByRole("dialog"), "This cannot be undone");
  await submit(page, {}, "Delete");
  await see(page, "Deleted “dropped” for good");
  await row(page, "dropped").waitFor({ state: "detached" });
  assert.ok(!existsSync(onDisk("dropped")) && existsSync(onDisk("b10.txt")));
}

async function seeLocksAndQuota(page) {
  await request(page, "PUT", "/home/held.txt", "x".repeat(2048));
  await lock(page, "/home/held.txt");
  await go(page, "files/home");
  await page.getByTitle("Locked by alice@alpha.example").waitFor();
  await see(page, "2 KiB used, 100 MiB free");
  writeFileSync("large.bin", "");
  truncateSync("large.bin", 200 << 20);
  await page.locator("input[multiple]").setInputFiles("large.bin");
  await see(page, "Over the quota");
  await press(page, "Close uploads");
  await choose(page, "held.txt");
  await press(page, "Delete");
  await submit(page, {}, "Delete");
  await see(page.getByRole("alert"), "locked");
}

async function browseTenThousand(page, devtools) {
  mkdirSync(onDisk("big"));
  for (let number = 1; number <= 10_000; number++) writeFileSync(onDisk(`big/file ${number}`), "");
  await go(page, "files/projects/big");
  await see(page, "10,000 items");
  await page.keyboard.press("End");
  await row(page, "file 10000").waitFor();
  await page.keyboard.press("Control+a");
  await see(page, "10,000 selected");
  assert.ok((await names(page)).length < 50);
  await devtools.send("Performance.enable", { timeDomain: "threadTicks" });
  const busy = async () => {
    const { metrics } = await devtools.send("Performance.getMetrics");
    return metrics.find(({ name }) => name === "TaskDuration").value * 1000;
  };
  const before = await busy();
  await page.getByRole("grid").evaluate(async (grid) => {
    for (let frame = 0; frame < 60; frame++) {
      grid.scrollTop -= 200;
      await new Promise(requestAnimationFrame);
    }
  });
  console.log(`scrolling 10,000 entries: ${(((await busy()) - before) / 60).toFixed(1)} ms of CPU a frame`);
}

async function usersFilesDoNotRun(page) {
  const script = "<script>document.documentElement.setAttribute('data-ran', 'yes')</script>";
  const files = {
    "page.html": `<p>text</p>${script}`,
    "image.svg": `<svg xmlns="http://www.w3.org/2000/svg">${script}</svg>`,
  };
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(onDisk(name), content);
    const tab = await page.context().newPage();
    assert.equal((await tab.goto(`${origin}/projects/${name}`)).status(), 200);
    assert.deepEqual(
      await tab.evaluate(() => [self.origin, document.documentElement.getAttribute("data-ran")]),
      ["null", null],
    );
  }
}

await withBrowser(async () => {
  const page = await signIn("alice@alpha.example", "#/files/projects");
  await see(page, "This folder is empty");
  const devtools = await page.context().newCDPSession(page);
  for (const step of [
    dropAFolder,
    replaceOnlyWhenAsked,
    cancelAnUpload,
    sortAndFilter,
    renameMoveAndDelete,
    seeLocksAndQuota,
    browseTenThousand,
    usersFilesDoNotRun,
  ]) {
    await step(page, devtools);
  }
});

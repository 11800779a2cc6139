// The Trash, earlier versions, and putting a folder back.

import assert from "node:assert/strict";
import * as driver from "./driver.mjs";

const { choose, follow, go, make, more, names, noDialog, press, request, row, see, submit, visit } = driver;
const read = (page, path) => request(page, "GET", path);
const gone = (page, name) => row(page, name).waitFor({ state: "detached" });

async function undoADeletion(page) {
  await make(page, {
    "/home/a.txt": "a",
    "/home/Work/": "",
    "/home/Work/b.txt": "b",
    "/home/Work/c.txt": "c",
  });
  await visit(page, "files/home");
  await choose(page, "a.txt");
  await choose(page, "Work");
  await press(page, "Delete");
  await see(page.getByRole("dialog"), "They go to the Trash, and can be restored for up to 30 days");
  await submit(page, {}, "Delete");
  await see(page, "This folder is empty");
  await press(page, "Undo");
  await row(page, "a.txt").waitFor();
  assert.equal(await read(page, "/home/Work/b.txt"), "b");
}

async function restoreFromInsideAFolder(page) {
  await request(page, "DELETE", "/home/Work");
  await go(page, "files");
  await follow(page.getByRole("grid"), "Trash");
  await see(row(page, "Work"), "/home, deleted by alice@alpha.example");
  await follow(page, "Work");
  await page.getByRole("heading", { name: "Work", exact: true }).waitFor();
  await choose(page, "b.txt");
  await press(page, "Restore");
  await gone(page, "b.txt");
  await follow(page, "Show");
  await row(page, "b.txt").waitFor();
  assert.deepEqual(await names(page), ["b.txt"]);
}

async function restoreWhenTheNameIsTaken(page) {
  await request(page, "DELETE", "/home/a.txt");
  await make(page, { "/home/a.txt": "newer" });
  await go(page, "trash");
  await choose(page, "a.txt");
  await press(page, "Restore");
  await see(page, "Its old name is taken");
  await submit(page, {}, "Restore here");
  await gone(page, "a.txt");
  assert.deepEqual(
    [await read(page, "/home/a.txt"), await read(page, "/home/a (restored).txt")],
    ["newer", "a"],
  );
  await choose(page, "Work");
  await press(page, "Restore");
  await page.getByLabel("Merge with").check();
  await submit(page, {}, "Restore here");
  await see(page, "The Trash is empty");
  assert.deepEqual([await read(page, "/home/Work/b.txt"), await read(page, "/home/Work/c.txt")], ["b", "c"]);
}

async function restoreElsewhereAndPurge(page) {
  for (const name of ["x", "y", "z"]) {
    await make(page, { [`/home/${name}.txt`]: name });
    await request(page, "DELETE", `/home/${name}.txt`);
  }
  await visit(page, "trash");
  await choose(page, "x.txt");
  await press(page, "Restore to…");
  await press(page.getByRole("dialog"), "Work");
  await submit(page, {}, "Restore here");
  await gone(page, "x.txt");
  assert.equal(await read(page, "/home/Work/x.txt"), "x");
  await choose(page, "y.txt");
  await press(page, "Delete for good");
  await submit(page, {}, "Delete for good");
  await gone(page, "y.txt");
  assert.deepEqual(await names(page), ["z.txt"]);
  await press(page, "Empty the Trash");
  await submit(page, {}, "Delete for good");
  await see(page, "The Trash is empty");
}

async function versions(page) {
  await make(page, { "/home/draft.txt": "first" });
  await make(page, { "/home/draft.txt": "second" });
  await go(page, "files/home");
  await choose(page, "draft.txt");
  await more(page, "Earlier versions");
  const dialog = page.getByRole("dialog");
  assert.equal(await driver.downloadedText(page, () => press(dialog, "Download")), "first");
  await press(dialog, "Restore");
  await noDialog(page);
  assert.equal(await read(page, "/home/draft.txt"), "first");
}

async function putAFolderBack(page) {
  await make(page, { "/home/Lab/": "", "/home/Lab/spoilt.txt": "good", "/home/Lab/lost.txt": "lost" });
  await make(page, { "/home/Lab/moved.txt": "moved" });
  // The server counts in seconds, so the damage must come in a later one.
  const time = (Math.floor(Date.now() / 1000) + 1) * 1000;
  await page.waitForFunction((time) => Date.now() > time, time);
  await make(page, { "/home/Lab/spoilt.txt": "bad", "/home/Lab/ransom.txt": "pay" });
  await request(page, "DELETE", "/home/Lab/lost.txt");
  await request(page, "MOVE", "/home/Lab/moved.txt", "", { Destination: `${driver.origin}/home/Lab/moved.locked` });
  await go(page, "files/home/Lab");
  await row(page, "ransom.txt").waitFor();
  await more(page, "Put back as it was…", "this folder");
  const local = new Date(time - new Date(time).getTimezoneOffset() * 60_000).toJSON().slice(0, 19);
  await submit(page, { Time: local.replace(/:00$/, "") }, "See what changes");
  for (const words of ["2 items changed", "1 item moved", "1 newer file"]) await see(page, words);
  assert.equal(await read(page, "/home/Lab/spoilt.txt"), "bad");
  await submit(page, {}, "Put back");
  await row(page, "lost.txt").waitFor();
  assert.deepEqual(await names(page), ["lost.txt", "moved.txt", "spoilt.txt"]);
  assert.equal(await read(page, "/home/Lab/spoilt.txt"), "good");

  await make(page, { "/home/Lab/spoilt.txt": "bad again", "/home/Lab/wanted.txt": "new" });
  await more(page, "Put back as it was…", "this folder");
  await submit(page, { Time: local.replace(/:00$/, "") }, "See what changes");
  await page.getByLabel("Keep the newer files").check();
  await submit(page, {}, "Put back");
  await row(page, "wanted.txt").waitFor();
  assert.equal(await read(page, "/home/Lab/spoilt.txt"), "good");
}

async function aGuestUndoesADeletion(page) {
  await driver.grant(page, "/home/Work", "bob@beta.example", "write");
  const bob = await driver.signIn("bob@beta.example", "#/open/home/Work?owner=alice%40alpha.example");
  await choose(bob, "b.txt");
  await press(bob, "Delete");
  await see(bob, "It goes to the Trash");
  await submit(bob, {}, "Delete");
  await gone(bob, "b.txt");
  await press(bob, "Undo");
  await row(bob, "b.txt").waitFor();
  assert.equal(await read(page, "/home/Work/b.txt"), "b");
}

await driver.withBrowser(async () => {
  const page = await driver.signIn("alice@alpha.example");
  const trashSteps = [
    undoADeletion,
    restoreFromInsideAFolder,
    restoreWhenTheNameIsTaken,
    restoreElsewhereAndPurge,
  ];
  for (const step of [...trashSteps, versions, putAFolderBack, aGuestUndoesADeletion]) await step(page);
});

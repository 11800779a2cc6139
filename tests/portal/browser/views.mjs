// Inspects previews, search, the Trash, versions, shares and the pages of links.

import * as driver from "./driver.mjs";
import { inspect } from "./inspect.mjs";
import { PDF, SVG } from "./samples.mjs";

const { choose, follow, go, grant, make, makeLink, more, press, request, see, submit, topDialog } = driver;
const LONG = "Measurements of the northern sky, second campaign, calibrated";

async function look(page, name, text) {
  await see(page, text);
  await inspect(page, name);
}

async function lookAndClose(page, name, text) {
  await see(topDialog(page), text);
  await inspect(page, name);
  await page.keyboard.press("Escape");
}

async function files(page) {
  await go(page, "files/home/Sky");
  await choose(page, "notes.md");
  await press(page, "More for the selection");
  await look(page, "files-menu", "Earlier versions");
  await page.keyboard.press("Escape");
  for (const [action, name, text] of [
    ["Copy…", "copy", "Figures"],
    ["Replace…", "replace", "New content"],
    ["Earlier versions", "versions", "Restore"],
  ]) {
    await more(page, action);
    await lookAndClose(page, name, text);
  }
  await follow(page, "notes.md");
  await look(page, "preview-text", "Clear skies");
  await press(page, "Next");
  await look(page, "preview-pdf", "4 of 5");
  await press(page, "Next");
  await lookAndClose(page, "preview-picture", "5 of 5");
  await more(page, "Put back as it was…", "this folder");
  await look(page, "rewind", "See what changes");
  await submit(page, {}, "See what changes");
  await lookAndClose(page, "rewind-counts", "newer file");
  await go(page, "files/home?search=cali");
  await look(page, "search", /^2 items found$/);
  await go(page, "open/home/missing");
  await look(page, "open-missing", "not open to you");
}

async function trash(page) {
  await go(page, "trash");
  await look(page, "trash-empty", "The Trash is empty");
  await make(page, {
    "/home/Old drafts/": "",
    "/home/Old drafts/a.txt": "a",
    [`/home/Sky/${LONG} C.csv`]: "c",
  });
  for (const path of ["Old drafts", `Sky/${LONG} C.csv`]) await request(page, "DELETE", `/home/${path}`);
  await go(page, "files/home/Sky");
  await choose(page, "paper.pdf");
  await press(page, "Delete");
  await submit(page, {}, "Delete");
  await look(page, "undo", "Undo");
  await make(page, { "/home/Old drafts/": "" });
  await go(page, "trash");
  await choose(page, "Old drafts");
  await inspect(page, "trash");
  await press(page, "Restore");
  await lookAndClose(page, "trash-restore", "is taken");
  await press(page, "Empty the Trash");
  await lookAndClose(page, "trash-purge", "cannot be undone");
}

async function sharing(page) {
  await go(page, "shared");
  await look(page, "shared-empty", "You share nothing yet");
  await grant(page, "/home/Sky", "bob@beta.example", "write");
  await go(page, "files/home/Sky");
  await press(page, "Share this folder");
  await press(page, "New link");
  await page.getByLabel("Whoever has the link").selectOption("drop");
  await inspect(page, "link-new");
  await submit(page, {}, "Create");
  await lookAndClose(page, "link-shown", "Copy it now");
  await page.getByText("More options").click();
  await lookAndClose(page, "share-options", "not used yet");
  await go(page, "shared");
  await look(page, "shared", "By link");
  await press(page.getByRole("table").last(), "Revoke");
  await lookAndClose(page, "link-revoke", "stops working");

  const bob = await driver.signIn("bob@beta.example");
  await see(bob.getByRole("grid"), /^new$/);
  await inspect(bob, "files-new-share");
  await request(bob, "POST", "/.fedav/api/hidden/alice@alpha.example");
  await bob.reload();
  await press(bob, "Hidden shares");
  await lookAndClose(bob, "hidden", "Show again");
}

async function visiting(page) {
  const visitor = await driver.newPage();
  await visitor.goto(await makeLink(page, { path: "/home/Sky", kind: "read", password: "open sesame" }));
  await look(visitor, "visitor-password", "needs a password");
  await visitor.getByLabel("Password").fill("open sesame");
  await press(visitor, "Open");
  await look(visitor, "visitor-read", "notes.md");
  await press(visitor, "Open as a drive");
  await lookAndClose(visitor, "visitor-mount", "WebDAV");
  await visitor.goto(await makeLink(page, { path: "/home/Sky", kind: "drop" }));
  await see(visitor, "takes up to");
  await driver.upload(visitor, { "essay.txt": "text" });
  await look(visitor, "visitor-drop", "1 file uploaded");
  await visitor.goto(`${driver.origin}/.fedav/links/unknown/`);
  await look(visitor, "visitor-ended", "This link has ended");
}

await driver.withBrowser(async () => {
  const page = await driver.signIn("alice@alpha.example");
  await make(page, { "/home/Sky/": "", "/home/Sky/Figures/": "", "/home/Sky/notes.md": "Cloudy" });
  await make(page, {
    "/home/Sky/notes.md": "Clear skies, and a steady image.\n".repeat(60),
    "/home/Sky/paper.pdf": PDF,
    "/home/Sky/plot.svg": SVG,
    [`/home/Sky/${LONG} A.csv`]: "a",
    [`/home/Sky/${LONG} B.csv`]: "b",
  });
  for (const step of [files, trash, sharing, visiting]) await step(page);
});

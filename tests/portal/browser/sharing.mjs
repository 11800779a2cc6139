// Sharing with people: the address to send, new shares, replacing a shared file, and revoking.

import assert from "node:assert/strict";
import * as driver from "./driver.mjs";

const { choose, clipboard, follow, go, more, press, request, row, see, signIn, submit } = driver;
const NAME = "plan #1 & more?.txt";

await driver.withBrowser(async () => {
  const alice = await signIn("alice@alpha.example", "#/files/home");
  await see(alice, "This folder is empty");
  await driver.make(alice, {
    "/home/Results/": "",
    "/home/Results/run.csv": "1,2",
    "/home/private.txt": "mine",
  });
  await request(alice, "POST", "/.fedav/api/groups/team", { action: "create", description: "" });
  await request(alice, "POST", "/.fedav/api/groups/team", {
    action: "add",
    members: ["bob@beta.example"],
    manager: false,
  });
  await driver.upload(alice, { [NAME]: "first plan" });
  await press(alice, "Close uploads");
  await choose(alice, NAME);
  await press(alice, "Share");
  await alice.getByLabel("Right").first().selectOption("Can edit");
  await submit(alice, { Person: "bob@beta.example" }, "Share");
  await see(alice.getByRole("listitem"), "Can edit");
  const address = await alice.getByRole("dialog").locator("code").textContent();
  await press(alice, "Copy address");
  assert.equal(await clipboard(alice), address);
  await alice.keyboard.press("Escape");
  await row(alice, NAME).getByTitle("Shared with people").waitFor();
  assert.equal(await row(alice, "private.txt").getByTitle("Shared with people").count(), 0);

  // The address leads through the IdP to the file's preview.
  const bob = await signIn("bob@beta.example", new URL(address).hash);
  await see(bob.locator("pre"), "first plan");
  await bob.keyboard.press("Escape");
  await see(bob, "read-only");
  await more(bob, "Copy address");
  await see(bob, "Copied the address");
  // A guest's address names the share, and works for its owner too.
  await alice.goto(await clipboard(bob));
  await see(alice.locator("pre"), "first plan");
  await alice.keyboard.press("Escape");
  for (const content of ["second plan", "x".repeat(9 << 20)]) {
    await more(bob, "Replace…");
    await bob
      .getByLabel("New content")
      .setInputFiles({ name: "other.txt", mimeType: "text/plain", buffer: Buffer.from(content) });
    await submit(bob, {}, "Replace");
    await see(bob, "1 file uploaded");
    await press(bob, "Close uploads");
    // Her browser has cached a range of the old content, for the preview.
    const stored = await alice.evaluate(
      async (url) => (await fetch(url)).text(),
      `${driver.origin}/home/${encodeURIComponent(NAME)}`,
    );
    assert.ok(stored === content, `it holds ${stored.slice(0, 100)}`);
  }

  await follow(alice, "Results");
  await row(alice, "run.csv").waitFor();
  await press(alice, "Share this folder");
  await alice.getByLabel("Or a group").selectOption("team");
  await submit(alice, {}, "Share");
  await see(alice.getByRole("listitem"), "Group team");
  await alice.getByText("More options").click();
  await alice.getByLabel("Deny this right").check();
  await submit(alice, { Person: "@gamma.example" }, "Deny");
  await see(alice.getByRole("listitem").filter({ hasText: "Everyone at gamma.example" }), "Cannot view");
  const folderAddress = await alice.getByRole("dialog").locator("code").textContent();

  await driver.visit(bob, "files");
  await see(bob.getByLabel("Pages"), "1 new");
  for (const name of ["Shared with me", "alice@alpha.example"]) {
    await see(row(bob, name), /^new$/);
    await follow(bob, name);
  }
  await see(row(bob, "Results"), /^new$/);
  assert.equal(await bob.getByText(/^(\d+ )?new$/).count(), 1);
  await bob.reload();
  await row(bob, "Results").waitFor();
  assert.equal(await bob.getByText(/^(\d+ )?new$/).count(), 0);
  await bob.goto(folderAddress);
  await row(bob, "run.csv").waitFor();

  await go(alice, "shared");
  const line = alice.getByRole("row").filter({ hasText: "Group team" });
  await see(line, "/home/Results");
  await press(line, "Revoke");
  await submit(alice, {}, "Revoke");
  await line.waitFor({ state: "detached" });
  await bob.goto(folderAddress);
  await see(bob, "This is not open to you");
  await follow(alice, `/home/${NAME}`);
  await see(alice.locator("pre"), "xxxx");
});

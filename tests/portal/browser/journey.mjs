// From signing in to a mounted drive, and to its revocation.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import * as driver from "./driver.mjs";

const { choose, downloadedText, follow, origin, press, row, see, signIn, submit, upload, withBrowser } =
  driver;

function cadaver(password, commands) {
  writeFileSync(".netrc", `machine 127.0.0.1 login alice@alpha.example password ${password}\n`, {
    mode: 0o600,
  });
  const options = {
    input: commands,
    env: { PATH: process.env.PATH, HOME: process.cwd() },
    encoding: "utf8",
    timeout: 60_000,
  };
  const { error, stdout, stderr } = spawnSync("cadaver", [`${origin}/home/`], options);
  assert.ifError(error);
  return stdout + stderr;
}

await withBrowser(async () => {
  const alice = await signIn("alice@alpha.example");
  await follow(alice, "home");
  await press(alice, "New folder");
  await submit(alice, { Name: "Results" }, "Create");
  await follow(alice, "Results");
  await see(alice, "This folder is empty");
  await upload(alice, { "run 1.csv": "a,b\n1,2\n" });
  await row(alice, "run 1.csv").waitFor();
  await follow(alice, "home");
  await choose(alice, "Results");
  await press(alice, "Share");
  await submit(alice, { Person: "bob@beta.example" }, "Share");
  await see(alice.getByRole("listitem"), "bob@beta.example");
  await alice.keyboard.press("Escape");

  const bob = await signIn("bob@beta.example");
  for (const name of ["Shared with me", "alice@alpha.example", "Results"]) await follow(bob, name);
  await follow(bob, "run 1.csv");
  assert.equal(await downloadedText(bob, () => press(bob, "Download")), "a,b\n1,2\n");
  await bob.keyboard.press("Escape");
  await see(bob, "read-only");

  await follow(alice, "App passwords");
  await press(alice, "New app password");
  await submit(alice, { Name: "Laptop" }, "Create");
  const password = await alice
    .getByRole("dialog")
    .getByText(/^fedav-/)
    .textContent();
  await press(alice, "Done");
  writeFileSync("notes.txt", "from cadaver");
  const worked = cadaver(password, "put notes.txt\nls Results\n");
  assert.match(worked, /Uploading notes.txt.*succeeded[^]*run 1\.csv/);

  await press(alice, "Revoke");
  await submit(alice, {}, "Revoke");
  await see(alice, "No app passwords yet");
  const refused = cadaver(password, "ls Results\n");
  assert.match(refused, /Authentication required|Could not authenticate/);
  assert.doesNotMatch(refused, /run 1\.csv/);

  await press(alice, "Sign out");
  await alice.getByLabel("Your address").waitFor();
  await bob.context().clearCookies();
  await follow(bob, "Groups");
  await see(bob, "Your session has ended");
});

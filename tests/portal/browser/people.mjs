// Several people at one browser, and what they do with each other's shares, locks and groups.

import assert from "node:assert/strict";
import * as driver from "./driver.mjs";

const { choose, follow, go, lock, logIn, origin, press, request, see, signIn, submit } = driver;

await driver.withBrowser(async () => {
  const page = await signIn("bob@beta.example");
  const me = () => page.locator(".me > span").textContent();
  // The IdP still knows bob, and asks even for him.
  await press(page, "Sign out");
  await logIn(page, "bob@beta.example");
  await press(page, "Sign out");
  await logIn(page, "alice@beta.example");
  assert.equal(await me(), "alice@beta.example");
  // Nobody signed out, and the IdP first answers for alice.
  await page.context().clearCookies({ name: /fedav/ });
  await page.goto(origin);
  await logIn(page, "dana@beta.example");
  assert.equal(await me(), "dana@beta.example");
  const dana = page;

  const alice = await signIn("alice@alpha.example", "#/files/home");
  await request(alice, "MKCOL", "/home/Results");
  await alice.reload();
  await choose(alice, "Results");
  await press(alice, "Share");
  await submit(alice, { Person: "bob@alpha.exmaple" }, "Share");
  await see(alice, "no trusted identity provider");
  await submit(alice, { Person: "new@gamma.example" }, "Share");
  await see(alice.getByRole("listitem").filter({ hasText: "new@gamma.example" }), "waiting");
  await submit(alice, { Person: "mailto:Dana.Diaz@mail.example" }, "Share");
  await press(alice, "Choose Dana Díaz (beta.example)");
  await see(alice.getByRole("listitem").filter({ hasText: "Can view" }), "Dana Díaz (beta.example)");
  await alice.keyboard.press("Escape");

  await request(alice, "POST", "/.fedav/api/rules/home/Results", { subject: "dana@beta.example", right: "write" });
  await lock(dana, "/Shared with me/alice@alpha.example/Results/draft");
  await follow(alice, "Results");
  await choose(alice, "draft");
  await driver.more(alice, "Unlock");
  await submit(alice, {}, "Unlock");
  await alice.getByRole("dialog").waitFor({ state: "detached" });
  await request(alice, "PUT", "/home/Results/draft", "free again");

  await go(dana, "files/Shared with me/alice@alpha.example");
  await choose(dana, "Results");
  await press(dana, "Hide");
  await see(dana, "Nothing is open to you yet");
  await press(dana, "Hidden shares");
  await press(dana, "Show again");
  await see(dana, "Nothing is hidden");
  await dana.keyboard.press("Escape");
  await driver.row(dana, "Results").waitFor();

  await request(alice, "POST", "/.fedav/api/groups/team", { action: "create", description: "" });
  await request(alice, "POST", "/.fedav/api/groups/team", { action: "add", members: ["dana@beta.example"], manager: false });
  await follow(dana, "Groups");
  await see(dana, "Dana Díaz (beta.example)");
  await press(dana, "Leave team");
  await submit(dana, {}, "Leave");
  await see(dana, "You are in no group");
});

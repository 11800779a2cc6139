// Names and attributes that hold markup are shown as they are, on every page.

import assert from "node:assert/strict";
import { choose, go, press, request, see, signIn, submit, upload, withBrowser } from "./driver.mjs";

const MARKUP = "<img src=x onerror=alert(1)>";

async function staysText(page, scope = page.locator("main")) {
  await see(scope, MARKUP);
  assert.equal(await page.locator("img[src=x]").count(), 0);
}

/** These strings come from other nodes and from stores, so they are put into the real answer. */
function taint(page, call, change) {
  return page.route(`**/api/admin/${call}`, async (route) => {
    const json = await (await route.fetch()).json();
    change(json);
    await route.fulfill({ json });
  });
}

await withBrowser(async () => {
  const page = await signIn("markup@beta.example", "#/files/home");
  const dialog = page.getByRole("dialog");
  await press(page, "New folder");
  await submit(page, { Name: MARKUP }, "Create");
  await choose(page, MARKUP);
  await press(page, "Share");
  await submit(page, { Person: `title=${MARKUP}` }, "Share");
  await staysText(page, dialog.getByRole("listitem"));
  await submit(page, { Person: `${MARKUP.replaceAll("=", "")}` }, "Share");
  await see(dialog.getByRole("alert"), "<img srcx");
  await page.keyboard.press("Escape");
  for (const action of ["Rename", "Move", "Delete"]) {
    await press(page, action);
    await staysText(page, dialog);
    await press(page, "Cancel");
  }
  await page.getByRole("link", { name: MARKUP }).click();
  await staysText(page, page.getByRole("heading", { level: 1 }));
  await request(page, "PUT", `/home/${MARKUP}/${MARKUP}`, "first");
  await upload(page, { [MARKUP]: "second" });
  await staysText(page, page.getByLabel("Uploads", { exact: true }));
  await press(page, "Close uploads");

  await go(page, "passwords");
  await press(page, "New app password");
  await submit(page, { Name: MARKUP, Limit: `/home/${MARKUP}` }, "Create");
  await press(page, "Done");
  await staysText(page);

  await go(page, "groups");
  await press(page, "New group");
  await submit(page, { Name: "optics", Description: MARKUP, "Last day": "2100-01-01" }, "Create");
  await staysText(page);
  await press(page, "Add members");
  await submit(page, { Addresses: "zoe@alpha.example\nbob@beta.example" }, "Add");
  await see(page, "3 members");
  await press(page, "Remove zoe@alpha.example");
  await see(page, "2 members");

  await taint(page, "trust", ({ idps: [idp] }) =>
    Object.assign(idp, { entity_id: MARKUP, reason: MARKUP, domains: [MARKUP] }),
  );
  await taint(page, "stores", ([store]) => Object.assign(store, { path: MARKUP, error: MARKUP }));
  await taint(page, "sessions", ([session]) => Object.assign(session, { id: MARKUP }));
  for (const name of ["account", "trust", "stores", "sessions"]) {
    await go(page, name);
    await staysText(page, page.locator(`main[data-page=${name}] :is(dd, td)`));
  }

  await page.route("**/api/session", async (route) => {
    const json = await (await route.fetch()).json();
    await route.fulfill({ json: { ...json, user: { ...json.user, address: `${MARKUP}'@beta.example` } } });
  });
  await go(page, "connect");
  await page.reload();
  await see(page, `'username=${MARKUP}'\\''@beta.example'`);
  await staysText(page);
});

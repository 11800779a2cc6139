// Inspects the pages and dialogs, but for those of views.mjs.

import assert from "node:assert/strict";
import {
  choose,
  go,
  lock,
  newPage,
  origin,
  press,
  request,
  see,
  signIn,
  submit,
  upload,
  withBrowser,
} from "./driver.mjs";
import { inspect } from "./inspect.mjs";

async function furnish(page) {
  for (const name of ["Optics", "Optics/Figures", "Optics/Raw data", "Optics/Empty"])
    await request(page, "MKCOL", `/home/${name}`);
  const files = {
    "Calibration.xlsx": 48_000,
    "Draft of the annual report.docx": 1_300_000,
    "README.md": 2100,
    "run-09.h5": 9e6,
    "run-10.h5": 12e6,
  };
  for (const [index, [name, size]] of Object.entries(files).entries()) {
    const modified = { "X-OC-Mtime": `${Math.floor(Date.now() / 1000) - 200_000 * (index + 1)}` };
    await request(page, "PUT", `/home/Optics/${name}`, "x".repeat(size), modified);
  }
  await lock(page, "/home/Optics/Calibration.xlsx");
  const post = (call, body) => request(page, "POST", `/.fedav/api/${call}`, body);
  await post("groups/optics", {
    action: "create",
    description: "Adaptive optics, with the Beta institute",
    ends: 4e9,
  });
  await post("groups/optics", {
    action: "add",
    members: ["bob@beta.example", "zoe@gamma.example"],
    manager: false,
  });
  await post("rules/home/Optics", { subject: "group:optics", right: "write" });
  await post("rules/home/Optics/Figures", { subject: "bob@beta.example", right: "read", ends: 4e9 });
  await post("rules/home/Optics/Figures", { subject: "zoe@gamma.example", right: "write", deny: true });
  await post("app-passwords", { name: "Office laptop" });
  await post("app-passwords", { name: "Cluster job", read_only: true, folder: "/home/Optics/Raw data" });
}

/** Adds two peers to the real graph, so that paths of several hops are drawn. */
async function withPeers(route) {
  const json = await (await route.fetch()).json();
  json.nodes.push(
    { id: "b", name: "https://trust.east.example/", value: 0.9 },
    { id: "c", name: "https://trust.west.example/", value: 0.72 },
  );
  json.links.push({ from: json.self, to: "b", trust: 0.9 }, { from: "b", to: "c", trust: 0.8 });
  const idp = (name, value, ...path) => ({
    entity_id: `https://idp.${name}/idp`,
    domains: [name],
    value,
    trusted: value > 0.5,
    reason: value > 0.5 ? null : "its value is below the minimum",
    path: [json.self, ...path],
  });
  json.idps.push(
    idp("east.example", 0.9, "b"),
    idp("west.example", 0.72, "b", "c"),
    idp("new.example", 0.36, "b", "c"),
  );
  await route.fulfill({ json });
}

await withBrowser(async () => {
  const visitor = await newPage();
  await visitor.goto(origin);
  await visitor.getByLabel("Your address").fill("alice@nowhere.example");
  await inspect(visitor, "sign-in");
  await visitor.keyboard.press("Enter");
  await see(visitor.getByRole("alert"), "nowhere.example");
  await inspect(visitor, "sign-in-refused");
  await visitor.goto(`${origin}/.fedav/login?ticket=used`);
  await inspect(visitor, "sign-in-failed");

  await visitor.goto(`${origin}/.fedav/static/api.html`);
  await see(visitor, "app-passwords");
  await inspect(visitor, "api");

  const page = await signIn("alice@alpha.example");
  const show = async (hash, text, name = hash) => {
    await go(page, hash);
    await see(page.locator("main"), text);
    await inspect(page, name);
  };
  await show("passwords", "No app passwords yet", "passwords-empty");
  await furnish(page);
  await show("files", "projects", "files-top");
  await show("files/home/Optics/Empty", "This folder is empty", "files-empty");
  await show("files/home/gone", "There is no such folder", "files-missing");
  await show("files/home/Optics", "MiB used", "files-folder");
  await choose(page, "Figures");
  await inspect(page, "files-selected");
  for (const [action, text] of [
    ["Share", "from a folder above"],
    ["Move", "Raw data"],
    ["Delete", "goes to the Trash"],
    ["Rename", "New name"],
  ]) {
    await press(page, action);
    await see(page.getByRole("dialog"), text);
    await inspect(page, `files-${action.toLowerCase()}`);
    await page.keyboard.press("Escape");
  }
  await press(page, "New folder");
  await inspect(page, "files-new-folder");
  await page.keyboard.press("Escape");
  await upload(page, { "README.md": "new" });
  await see(page, "A file of this name is there");
  await inspect(page, "files-upload");
  await press(page, "Close uploads");

  await show("connect", `${origin}/`);
  await page.getByRole("radio", { name: "Windows" }).check();
  await see(page, "DavWWWRoot");
  await inspect(page, "connect-windows");
  await show("passwords", "Cluster job");
  await press(page, "New app password");
  await inspect(page, "passwords-new");
  await submit(page, { Name: "Phone" }, "Create");
  await see(page, "Copy it now");
  await inspect(page, "passwords-shown");
  await show("groups", "zoe@gamma.example");
  for (const action of ["New group", "Add members"]) {
    await press(page, action);
    await inspect(page, `groups-${action.split(" ")[0].toLowerCase()}`);
    await page.keyboard.press("Escape");
  }
  await show("account", "urn:example:storage:write");
  await page.route("**/api/admin/trust", withPeers);
  await show("trust", "This node → trust.east.example → trust.west.example");
  assert.equal(await page.locator(".graph rect").count(), 10);
  await show("stores", "healthy");
  await show("sessions", "browser");

  await page.setViewportSize({ width: 360, height: 720 });
  await press(page, "Menu");
  await page.getByRole("link", { name: "Groups" }).waitFor();
  await inspect(page, "menu");
  await press(page, "End");
  await inspect(page, "sessions-end");
  await submit(page, {}, "Sign out");
  await see(page, "Your session has ended");
});

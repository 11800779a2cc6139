import { BASE, call } from "../lib/api.js";
import { ask, openDialog } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { day, hasPassed, moment } from "../lib/format.js";
import { badge, blank, button, checkField, copyable, field, heading, region, table } from "../lib/widgets.js";

/** @typedef {import("../lib/api.js").User} User */

/**
 * @typedef {object} AppPassword
 * @property {string} id
 * @property {string} name
 * @property {boolean} read_only
 * @property {boolean} mfa
 * @property {string} folder
 * @property {number} ends
 * @property {number | null} last_used
 */

/** @param {User} user */
async function create(user) {
  const most = user.app_password_days;
  const name = h("input", { required: true, maxlength: 100, placeholder: "Office laptop" });
  const days = h("input", { type: "number", required: true, min: 1, max: most, value: Math.min(90, most) });
  const folder = h("input", { placeholder: "/", spellcheck: "false", autocapitalize: "none" });
  const readOnly = h("input", { type: "checkbox" });
  const fields = [
    field("Name", name),
    most > 0 && field("Days until it expires", days),
    field("Limit to a folder", folder, "A path such as /home/photos. Leave it empty for all your files."),
    checkField("Read-only", readOnly),
    user.needs_mfa &&
      h("p", { class: "advice" }, "To reach folders that need a second factor, sign in with one first."),
  ];
  let password = "";
  const issue = async () => {
    const order = {
      name: name.value,
      days: days.valueAsNumber || null,
      folder: folder.value,
      read_only: readOnly.checked,
    };
    ({ password } = await call("POST", "app-passwords", order));
  };
  if (await ask({ title: "New app password", verb: "Create" }, fields, issue)) reveal(user, password);
}

/**
 * @param {User} user
 * @param {string} password
 */
function reveal(user, password) {
  /** @type {(label: string, text: string) => Node} */
  const line = (label, text) => h("div", { class: "field" }, h("span", {}, label), copyable(text));
  const dialog = openDialog(
    "Your app password",
    h("p", { class: "advice" }, "Copy it now. It is not shown again."),
    line("Password", password),
    line("User name", user.address),
    line("Server", `${location.origin}${BASE}/`),
    h(
      "div",
      { class: "buttons" },
      button("Done", () => dialog.close(), { kind: "primary" }),
    ),
  );
}

/**
 * @param {AppPassword} password
 * @param {() => Promise<void>} reload
 */
function row(password, reload) {
  const revoke = async () => {
    const words = { title: `Revoke “${password.name}”?`, verb: "Revoke", danger: true };
    const warning = h("p", {}, "Whatever uses it loses access within seconds.");
    if (await ask(words, [warning], () => call("DELETE", `app-passwords/${password.id}`))) await reload();
  };
  const folder = password.folder === "/" ? "All files" : password.folder;
  return [
    h("strong", {}, password.name),
    h("span", {}, folder, " ", password.read_only && badge("read-only"), " ", password.mfa && badge("second factor")),
    moment(password.last_used) || "Never",
    hasPassed(password.ends) ? badge("expired", "bad") : day(password.ends),
    button("Revoke", revoke),
  ];
}

/** @param {User} user */
export function passwordsPage(user) {
  const list = region(async (reload) => {
    /** @type {AppPassword[]} */
    const passwords = await call("GET", "app-passwords");
    if (passwords.length === 0) {
      return [
        blank("key", "No app passwords yet", "Make one for each device, so that you can revoke it alone."),
      ];
    }
    const renewal = `They carry the attributes of your last sign-in here. Sign in again by ${day(user.attributes_end)} to keep them working.`;
    return [
      table(
        ["Name", "Reach", "Last used", "Expires", ""],
        passwords.map((one) => row(one, reload)),
      ),
      h("p", { class: "muted" }, renewal),
    ];
  });
  const add = button("New app password", () => create(user).then(list.reload), {
    icon: "plus",
    kind: "primary",
  });
  return [
    heading("App passwords", "Mount your files without giving a device your institute's password.", add),
    list.element,
  ];
}

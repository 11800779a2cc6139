// Making and revoking links for people without an account.

import { call } from "../lib/api.js";
import { plain } from "../lib/dav.js";
import { ask, openDialog } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { count, day, endOfDay, fieldDate, hasPassed, moment, size } from "../lib/format.js";
import { button, copyable, field, region, select } from "../lib/widgets.js";

/**
 * @typedef {object} Link
 * @property {string} id
 * @property {string} path
 * @property {"read" | "drop"} kind
 * @property {string} maker
 * @property {number} ends
 * @property {boolean} has_password
 * @property {number | null} max_bytes
 * @property {number} dropped_bytes
 * @property {number} dropped_files
 * @property {number | null} last_used
 */

const KINDS = { read: "Can view and download", drop: "Can only drop files" };
const GIB = 1024 ** 3;

/** @returns {Promise<Link[]>} */
export const allLinks = () => call("GET", "links");

/** @param {Link} link */
export function linkSummary(link) {
  const notes = [
    `${hasPassed(link.ends) ? "Ended" : "Until"} ${day(link.ends)}`,
    link.has_password && "with a password",
    link.kind === "drop" &&
      `${count(link.dropped_files, "file")} dropped (${size(link.dropped_bytes)} of ${size(link.max_bytes ?? 0)})`,
    `made by ${link.maker}`,
    link.last_used ? `last used ${moment(link.last_used)}` : "not used yet",
  ];
  return h("span", {}, KINDS[link.kind], h("small", {}, notes.filter(Boolean).join(", ")));
}

/**
 * @param {Link} link
 * @param {() => Promise<void>} reload
 */
export function revokeButton({ id, path }, reload) {
  return button("Revoke", async () => {
    const warning = h("p", {}, `It stops working for everyone who has it. Nothing in ${path} is deleted.`);
    const words = { title: "Revoke this link?", verb: "Revoke", danger: true };
    if (await ask(words, [warning], () => call("DELETE", `links/${encodeURIComponent(id)}`))) await reload();
  });
}

/** @param {string} url */
function reveal(url) {
  const done = button("Done", () => dialog.close(), { kind: "primary" });
  const dialog = openDialog(
    "Your link",
    h("p", { class: "advice" }, "Copy it now. It is not shown again."),
    copyable(url, "Copy link"),
    h("div", { class: "buttons" }, done),
  );
}

/** @param {import("../lib/dav.js").Entry} entry */
async function create({ name, path, folder }) {
  const inDays = (/** @type {number} */ days) => fieldDate(Date.now() / 1000 + days * 86_400);
  const kind = select(Object.entries(KINDS));
  // The last day counts whole, and must end within 365 days.
  const ends = h("input", {
    type: "date",
    required: true,
    value: inDays(30),
    min: inDays(0),
    max: inDays(363),
  });
  const password = h("input", {
    minlength: 8,
    autocomplete: "off",
    autocapitalize: "none",
    spellcheck: "false",
  });
  const cap = h("input", { type: "number", required: true, min: 0.001, step: "any", value: 10 });
  const capField = field("Most that may be dropped, in GiB", cap);
  kind.onchange = () => (capField.hidden = cap.disabled = kind.value !== "drop");
  capField.hidden = cap.disabled = true;
  const fields = [
    folder
      ? field("Whoever has the link", kind)
      : h("p", {}, "Whoever has the link can view and download it."),
    capField,
    field("Last day", ends),
    field("Password (optional)", password, "At least 8 characters. Send it by another way than the link."),
  ];
  let url = "";
  const issue = async () => {
    const order = {
      path: plain(path),
      kind: kind.value,
      ends: endOfDay(ends),
      password: password.value || undefined,
      max_bytes: cap.disabled ? undefined : Math.round(cap.valueAsNumber * GIB),
    };
    ({ url } = await call("POST", "links", order));
  };
  if (await ask({ title: `New link to “${name}”`, verb: "Create" }, fields, issue)) reveal(url);
}

/** @param {import("../lib/dav.js").Entry} entry */
export function linkSection(entry) {
  const list = region(async (reload) => {
    const links = (await allLinks()).filter(({ path }) => path === plain(entry.path));
    const lines = links.map((link) => h("li", {}, linkSummary(link), revokeButton(link, reload)));
    return [lines.length > 0 && h("ul", { class: "lines" }, ...lines)];
  });
  const add = button("New link", () => create(entry).then(list.reload), { icon: "link" });
  return h(
    "section",
    {},
    h("h3", {}, "Links for people without an account"),
    list.element,
    h("div", {}, add),
  );
}

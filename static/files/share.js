// The dialog that shows and changes the rules on a file or folder.

import { call, explain } from "../lib/api.js";
import { url } from "../lib/dav.js";
import { openDialog } from "../lib/dialogs.js";
import { fill, h } from "../lib/dom.js";
import { day, endOfDay } from "../lib/format.js";
import { badge, field, form, iconButton, region, select, submit } from "../lib/widgets.js";

/**
 * @typedef {object} Rule
 * @property {string} subject
 * @property {string} right
 * @property {boolean} deny
 * @property {number | null} ends
 * @property {string} [inside] The way to the rule's own object. An inherited rule has none.
 */

/** @type {Record<string, string>} */
const RIGHTS = {
  read: "Can read",
  write: "Can edit",
  manage: "Can edit and share",
  "deny manage": "Cannot share",
  "deny write": "Cannot edit",
  "deny read": "No access",
};

/**
 * @param {Rule} rule
 * @param {(rule: Rule) => unknown} revoke
 */
function line(rule, revoke) {
  const inherited = rule.inside === undefined;
  const where = inherited ? "from a folder above" : rule.inside && `on ${rule.inside}`;
  const notes = [where, rule.ends && `until ${day(rule.ends)}`].filter(Boolean).join(", ");
  return h(
    "li",
    {},
    h("span", {}, rule.subject === "*" ? "Anyone signed in" : rule.subject, notes && h("small", {}, notes)),
    badge(RIGHTS[rule.deny ? `deny ${rule.right}` : rule.right], rule.deny ? "bad" : "good"),
    !inherited && iconButton("close", `Remove the rule for ${rule.subject}`, () => revoke(rule)),
  );
}

/** @param {import("../lib/dav.js").Entry} entry */
export function share(entry) {
  const problem = h("p", { class: "problem", role: "alert" });
  /** @param {Rule} rule */
  const revoke = ({ subject, deny, inside }) => {
    const path = [...entry.path, ...(inside ? inside.split("/") : [])];
    fill(problem);
    return call("DELETE", `rules${url(path)}`, { subject, deny }).then(rules.reload, (error) =>
      fill(problem, explain(error)),
    );
  };
  const rules = region(async () => {
    /** @type {Rule[]} */
    const found = await call("GET", `rules${url(entry.path)}`);
    if (found.length === 0) return [h("p", { class: "muted" }, "This is not shared with anyone yet.")];
    return [h("ul", { class: "lines" }, ...found.map((rule) => line(rule, revoke)))];
  });

  const suggestions = h("datalist", { id: "subjects" });
  /** @param {{name: string}[]} groups */
  const suggest = (groups) =>
    fill(suggestions, ...groups.map(({ name }) => h("option", { value: `group:${name}` })));
  call("GET", "groups").then(suggest, () => suggest([]));

  const subject = h("input", {
    required: true,
    list: "subjects",
    placeholder: "name@institute.example",
    autocapitalize: "none",
    spellcheck: "false",
  });
  const right = select(Object.entries(RIGHTS));
  const ends = h("input", { type: "date" });
  const grant = async () => {
    const rule = {
      subject: subject.value,
      right: right.value.split(" ").at(-1),
      deny: right.value.startsWith("deny"),
      ends: endOfDay(ends),
    };
    await call("POST", `rules${url(entry.path)}`, rule);
    subject.value = "";
    await rules.reload();
  };
  const fields = [
    field("With", subject, "An address, @domain, group:name, attribute=value, or * for anyone signed in."),
    suggestions,
    h("div", { class: "pair" }, field("Right", right), field("Last day (optional)", ends)),
  ];
  openDialog(
    `Share “${entry.name}”`,
    form(grant, fields, submit("Add rule")),
    h("h3", {}, "Rules"),
    rules.element,
    problem,
  );
}

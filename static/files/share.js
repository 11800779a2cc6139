// The dialog that shows and changes the rules on a file or folder.

import { Refused, call, explain } from "../lib/api.js";
import { url } from "../lib/dav.js";
import { openDialog } from "../lib/dialogs.js";
import { fill, h } from "../lib/dom.js";
import { day, endOfDay } from "../lib/format.js";
import { fullName, who } from "../lib/people.js";
import { badge, button, field, form, iconButton, region, select, submit } from "../lib/widgets.js";

/**
 * @typedef {object} Rule
 * @property {string} subject
 * @property {string} right
 * @property {boolean} deny
 * @property {number | null} ends
 * @property {string} [unreadable] Why it is set aside.
 * @property {import("../lib/people.js").Person} [person]
 * @property {boolean} [waiting]
 * @property {boolean} [unknown_attribute]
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
  const subject = rule.subject === "*" ? "Anyone signed in" : rule.subject;
  const doubt = rule.unknown_attribute && "not a known attribute, so it may reach nobody";
  const right = rule.unreadable ? "Unreadable" : RIGHTS[rule.deny ? `deny ${rule.right}` : rule.right];
  return h(
    "li",
    {},
    who(subject, rule, where, rule.ends && `until ${day(rule.ends)}`, rule.unreadable, doubt),
    badge(right, rule.deny || rule.unreadable ? "bad" : rule.waiting || doubt ? "" : "good"),
    !inherited && iconButton("close", `Remove the rule for ${rule.subject}`, () => revoke(rule)),
  );
}

/** @typedef {import("../lib/people.js").Person} Person */
/** @typedef {{address: string, person: Person | null, suggestions: Person[]}} Found */

/**
 * @param {Found} found
 * @param {(subject: string) => unknown} choose
 */
function candidates({ address, person, suggestions }, choose) {
  /** @param {Person} one */
  const item = (one) =>
    h(
      "li",
      {},
      who(one.id, { person: one }),
      button(`Choose ${fullName(one)}`, () => choose(`user:${one.id}`), { icon: "plus", kind: "bare" }),
    );
  const people = [...suggestions, ...(person ? [person] : [])];
  return [
    h("p", { role: "status" }, `Whom do you mean by ${address}?`),
    h("ul", { class: "lines" }, ...people.map(item)),
    !person && button("Someone who has not signed in yet", () => choose(`user:${address}`), { kind: "quiet" }),
  ];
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
  const choices = h("div", { class: "stack" });
  subject.oninput = () => fill(choices);
  /** @param {string} text */
  const grant = async (text) => {
    const rule = {
      subject: text,
      right: right.value.split(" ").at(-1),
      deny: right.value.startsWith("deny"),
      ends: endOfDay(ends),
    };
    await call("POST", `rules${url(entry.path)}`, rule);
    subject.value = "";
    fill(choices);
    await rules.reload();
  };
  // A mail address grants nothing by itself: the sharer sees whom it leads to, and chooses.
  const grantOrAsk = () =>
    grant(subject.value).catch(async (error) => {
      if (!(error instanceof Refused && error.status === 409)) throw error;
      /** @type {Found | null} */
      const found = await call("GET", `people?address=${encodeURIComponent(subject.value)}`).catch(() => null);
      if (!found?.suggestions.length) throw error;
      const choose = (/** @type {string} */ text) =>
        grant(text).catch((error) => fill(problem, explain(error)));
      fill(choices, ...candidates(found, choose));
    });
  const fields = [
    field("With", subject, "An address or mail address, @domain, group:name, attribute=value, or * for anyone signed in."),
    suggestions,
    choices,
    h("div", { class: "pair" }, field("Right", right), field("Last day (optional)", ends)),
  ];
  openDialog(
    `Share “${entry.name}”`,
    form(grantOrAsk, fields, submit("Add rule")),
    h("h3", {}, "Rules"),
    rules.element,
    problem,
  );
}

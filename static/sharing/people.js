// The part of the Share dialog that shows and changes the rules on a file or folder.

import { call, refusedWith } from "../lib/api.js";
import { fromPlain, url } from "../lib/dav.js";
import { fill, h } from "../lib/dom.js";
import { day, endOfDay } from "../lib/format.js";
import { fullName, who } from "../lib/people.js";
import {
  badge,
  button,
  checkField,
  field,
  form,
  iconButton,
  region,
  select,
  submit,
} from "../lib/widgets.js";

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
export const RIGHTS = { read: "Can view", write: "Can edit", manage: "Can manage" };
/** @type {Record<string, string>} */
const DENIALS = { read: "Cannot view", write: "Cannot edit", manage: "Cannot manage" };

/** @param {string} subject */
export function inWords(subject) {
  if (subject === "*") return "Anyone signed in";
  return subject.replace(/^group:/, "Group ").replace(/^@(?=[^:]*$)/, "Everyone at ");
}

/**
 * @param {Rule} rule
 * @param {(rule: Rule) => unknown} revoke
 */
function line(rule, revoke) {
  const inherited = rule.inside === undefined;
  const where = inherited ? "from a folder above" : rule.inside && `on ${rule.inside}`;
  const doubt = rule.unknown_attribute && "not a known attribute, so it may reach nobody";
  const right = rule.unreadable ? "Unreadable" : (rule.deny ? DENIALS : RIGHTS)[rule.right];
  return h(
    "li",
    {},
    who(inWords(rule.subject), rule, where, rule.ends && `until ${day(rule.ends)}`, rule.unreadable, doubt),
    badge(right, rule.deny || rule.unreadable ? "bad" : rule.waiting || doubt ? "" : "good"),
    !inherited && iconButton("close", `Remove ${inWords(rule.subject)}`, () => revoke(rule)),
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
    !person &&
      button("Someone who has not signed in yet", () => choose(`user:${address}`), { kind: "quiet" }),
  ];
}

/** The user's groups, once they are known. */
function groupChoice() {
  const choice = select([["", "None"]]);
  const element = field("Or a group", choice);
  element.hidden = true;
  /** @param {{name: string}[]} groups */
  const offer = (groups) => {
    choice.append(...groups.map(({ name }) => h("option", { value: `group:${name}` }, name)));
    element.hidden = groups.length === 0;
  };
  call("GET", "groups").then(offer, () => {});
  return { choice, element };
}

/**
 * @param {string[]} path
 * @param {() => Promise<void>} reload
 */
function grantForm(path, reload) {
  const subject = h("input", {
    placeholder: "name@institute.example",
    autocapitalize: "none",
    spellcheck: "false",
  });
  const group = groupChoice();
  const right = select(Object.entries(RIGHTS));
  const ends = h("input", { type: "date" });
  const deny = h("input", { type: "checkbox" });
  const choices = h("div", { class: "stack" });
  const confirm = submit("Share");
  subject.oninput = () => {
    group.choice.value = "";
    fill(choices);
  };
  group.choice.onchange = () => {
    subject.value = "";
    fill(choices);
  };
  // It may be out of sight, folded away.
  deny.onchange = () => {
    fill(confirm, deny.checked ? "Deny" : "Share");
    for (const option of right.options) option.text = (deny.checked ? DENIALS : RIGHTS)[option.value];
  };
  /** @param {string} text */
  const grant = async (text) => {
    if (!text) throw new Error("type an address first");
    const rule = { subject: text, right: right.value, deny: deny.checked, ends: endOfDay(ends) };
    await call("POST", `rules${url(path)}`, rule);
    subject.value = group.choice.value = "";
    fill(choices);
    await reload();
  };
  // A mail address grants nothing by itself: the sharer sees whom it leads to, and chooses.
  const grantOrAsk = () =>
    grant(group.choice.value || subject.value).catch(async (error) => {
      if (!refusedWith(error, 409)) throw error;
      /** @type {Found | null} */
      const found = await call("GET", `people?address=${encodeURIComponent(subject.value)}`).catch(
        () => null,
      );
      if (!found?.suggestions.length) throw error;
      fill(choices, ...candidates(found, grant));
    });
  const syntax = "In place of an address, you can type @domain, attribute=value, or * for anyone signed in.";
  const options = [
    field("Last day", ends),
    checkField("Deny this right, whatever else gives it", deny),
    h("small", {}, syntax),
  ];
  const fields = [
    field("Person's address", subject),
    choices,
    h("div", { class: "pair" }, group.element, field("Right", right)),
    h("details", {}, h("summary", {}, "More options"), h("div", { class: "stack" }, ...options)),
  ];
  const element = form(grantOrAsk, fields, confirm);
  element.className = "grant";
  return element;
}

/** @param {string[]} path */
export function peopleSection(path) {
  /** @param {Rule} rule */
  const revoke = ({ subject, deny, inside }) =>
    call("DELETE", `rules${url([...path, ...fromPlain(inside ?? "")])}`, { subject, deny }).then(
      rules.reload,
    );
  const rules = region(async () => {
    /** @type {Rule[]} */
    const found = await call("GET", `rules${url(path)}`);
    if (found.length === 0) return [h("p", { class: "muted" }, "This is not shared with anyone yet.")];
    return [h("ul", { class: "lines" }, ...found.map((rule) => line(rule, revoke)))];
  });
  return [grantForm(path, rules.reload), h("section", {}, h("h3", {}, "Shared with"), rules.element)];
}

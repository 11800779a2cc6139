import { call } from "../lib/api.js";
import { ask } from "../lib/dialogs.js";
import { fill, h } from "../lib/dom.js";
import { count, day, endOfDay, fieldDate, hasPassed } from "../lib/format.js";
import { who } from "../lib/people.js";
import { badge, blank, button, checkField, field, heading, iconButton, region } from "../lib/widgets.js";

/** @typedef {{id: string, manager: boolean, left?: boolean} & import("../lib/people.js").Known} Member */

/**
 * @typedef {object} Group
 * @property {string} name
 * @property {string} description
 * @property {number | null} ends
 * @property {boolean} managed
 * @property {boolean} joined
 * @property {number} size
 * @property {Member[]} members Left out where the groups are very large.
 */

/** A longer list of members starts folded. */
const FEW_MEMBERS = 12;

/**
 * @param {string} name
 * @param {object} change
 */
const changeGroup = (name, change) => call("POST", `groups/${encodeURIComponent(name)}`, change);

/** @param {Group} [group] Left out for a new one. */
function edit(group) {
  const name = h("input", {
    required: true,
    maxlength: 64,
    placeholder: "optics-2030",
    autocapitalize: "none",
  });
  const description = h("input", { maxlength: 500, value: group?.description });
  const ends = h("input", { type: "date", value: group?.ends ? fieldDate(group.ends) : undefined });
  const fields = [
    !group && field("Name", name, "Letters, digits, hyphens, underscores and dots."),
    field("Description", description),
    field("Last day", ends, "After it, membership gives no rights. Leave it empty for no end."),
  ];
  const words = group
    ? { title: `Edit ${group.name}`, verb: "Save" }
    : { title: "New group", verb: "Create" };
  return ask(words, fields, () => {
    const change = {
      action: group ? "update" : "create",
      description: description.value,
      ends: endOfDay(ends),
    };
    return changeGroup(group?.name ?? name.value, change);
  });
}

/** @param {Group} group */
function addMembers(group) {
  const addresses = h("textarea", {
    required: true,
    rows: 4,
    placeholder: "name@institute.example",
    spellcheck: "false",
  });
  const manager = h("input", { type: "checkbox" });
  const fields = [
    field("Addresses", addresses, "One a line, from any institute. They need not have signed in before."),
    checkField("They may manage the group", manager),
  ];
  return ask({ title: `Add to ${group.name}`, verb: "Add" }, fields, () => {
    const members = addresses.value.split(/[\s,;]+/).filter(Boolean);
    return changeGroup(group.name, { action: "add", members, manager: manager.checked });
  });
}

/** @param {Group} group */
function remove(group) {
  const warning = h("p", {}, "Its members lose what is shared with the group. No file is deleted.");
  const words = { title: `Delete ${group.name}?`, verb: "Delete", danger: true };
  return ask(words, [warning], () => changeGroup(group.name, { action: "delete" }));
}

/** @param {Group} group */
function leave(group) {
  const warning = h("p", {}, "You lose what is shared with the group. Only a manager can add you again.");
  const words = { title: `Leave ${group.name}?`, verb: "Leave", danger: true };
  return ask(words, [warning], () => changeGroup(group.name, { action: "leave" }));
}

/**
 * @param {Group} group
 * @param {() => Promise<void>} reload
 */
function card(group, reload) {
  /** @param {object} change */
  const apply = (change) => () => changeGroup(group.name, change).then(reload);
  /** @param {Member} member */
  const item = (member) => {
    const { id, manager, left } = member;
    const role = apply({ action: "add", members: [`user:${id}`], manager: !manager });
    return h(
      "li",
      {},
      who(id, member, left && "has left, but the group's denials still bind"),
      manager && badge("manager"),
      group.managed && !left && button(manager ? "Make member" : "Make manager", role, { kind: "quiet" }),
      group.managed && iconButton("close", `Remove ${id}`, apply({ action: "remove", member: id })),
    );
  };
  const ended = hasPassed(group.ends);
  const end =
    group.ends !== null && badge(`${ended ? "ended" : "until"} ${day(group.ends)}`, ended ? "bad" : "");
  const actions = [
    button("Add members", () => addMembers(group).then(reload), { icon: "share" }),
    iconButton("rename", "Edit", () => edit(group).then(reload)),
    iconButton("trash", "Delete", () => remove(group).then(reload)),
  ];
  const title = h("div", {}, h("h2", {}, group.name, " ", end), h("p", {}, group.description));
  const list = h("ul", { class: "lines" }, ...group.members.map(item));
  const load = async () => {
    /** @type {Group} */
    const whole = await call("GET", `groups/${group.name}`);
    fill(list, ...whole.members.map(item));
    more.remove();
  };
  const more = button("Show the members", load, { kind: "quiet" });
  const members = h(
    "details",
    { open: group.size <= FEW_MEMBERS },
    h("summary", {}, count(group.size, "member")),
    list,
    group.members.length < group.size && more,
  );
  const exit = group.joined && iconButton("leave", `Leave ${group.name}`, () => leave(group).then(reload));
  return h(
    "section",
    { class: "card" },
    h("header", { class: "heading" }, title, ...(group.managed ? actions : []), exit),
    members,
  );
}

/** @param {import("../lib/api.js").User} user */
export function groupsPage(user) {
  const list = region(async (reload) => {
    /** @type {Group[]} */
    const groups = await call("GET", "groups");
    const advice = user.creates_groups
      ? "Create one, add your colleagues, and share a folder with it."
      : "A group's manager can add you by your address.";
    return groups.length > 0
      ? groups.map((group) => card(group, reload))
      : [blank("groups", "You are in no group", advice)];
  });
  const add =
    user.creates_groups &&
    button("New group", () => edit().then(list.reload), { icon: "plus", kind: "primary" });
  return [heading("Groups", "People from any institute who work on one project.", add), list.element];
}

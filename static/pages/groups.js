import { call } from "../lib/api.js";
import { ask } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { count, day, endOfDay, fieldDate, hasPassed } from "../lib/format.js";
import { badge, blank, button, checkField, field, heading, iconButton, region } from "../lib/widgets.js";

/** @typedef {{id: string, manager: boolean}} Member */
/** @typedef {{name: string, description: string, ends: number | null, managed: boolean, members: Member[]}} Group */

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

/**
 * @param {Group} group
 * @param {() => Promise<void>} reload
 */
function card(group, reload) {
  /** @param {object} change */
  const apply = (change) => () => changeGroup(group.name, change).then(reload);
  /** @param {Member} member */
  const item = ({ id, manager }) => {
    const role = apply({ action: "add", members: [id], manager: !manager });
    return h(
      "li",
      {},
      h("span", {}, id, " ", manager && badge("manager")),
      group.managed && button(manager ? "Make member" : "Make manager", role, { kind: "quiet" }),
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
  const members = h(
    "details",
    { open: group.members.length <= FEW_MEMBERS },
    h("summary", {}, count(group.members.length, "member")),
    h("ul", { class: "lines" }, ...group.members.map(item)),
  );
  return h(
    "section",
    { class: "card" },
    h("header", { class: "heading" }, title, ...(group.managed ? actions : [])),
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

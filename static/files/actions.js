// What can be done with files. Each resolves once its dialog has closed.

import { Refused, explain } from "../lib/api.js";
import * as dav from "../lib/dav.js";
import { ask } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { button, field, region } from "../lib/widgets.js";
import { byName } from "./list.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */

const MOST_FOLDERS_OFFERED = 500;

/** @param {Entry[]} entries */
const described = (entries) =>
  entries.length === 1 ? `“${entries[0].name}”` : count(entries.length, "item");

/**
 * A browser would resolve "." and "..", and send the request somewhere else.
 * @param {HTMLInputElement} input
 */
function nameIn(input) {
  const name = input.value.trim();
  if (["", ".", ".."].includes(name) || name.includes("/")) {
    throw new Error('a name cannot be empty, "." or "..", or hold a slash');
  }
  return name;
}

/**
 * An action over several entries. It goes on past those that fail, and a second run tries only them.
 * @param {Entry[]} entries
 * @param {(entry: Entry) => Promise<unknown>} action
 */
function forEach(entries, action) {
  const left = new Set(entries);
  return async () => {
    const reasons = [];
    for (const entry of left) {
      try {
        await action(entry);
        left.delete(entry);
      } catch (error) {
        reasons.push(`“${entry.name}”: ${explain(error)}`);
      }
    }
    if (reasons.length > 0)
      throw new Error(reasons.length > 1 ? `${reasons[0]} ${reasons.length - 1} more failed.` : reasons[0]);
  };
}

/** @param {string[]} parent */
export function newFolder(parent) {
  const name = h("input", { required: true });
  return ask({ title: "New folder", verb: "Create" }, [field("Name", name)], async () => {
    try {
      await dav.makeFolder([...parent, nameIn(name)]);
    } catch (error) {
      throw error instanceof Refused && error.status === 405 ? new Error("that name is taken") : error;
    }
  });
}

/** @param {Entry} entry */
export function rename(entry) {
  const name = h("input", { required: true, value: entry.name });
  const apply = () => name.value === entry.name || dav.move(entry.path, entry.path.with(-1, nameIn(name)));
  const done = ask(
    { title: `Rename ${described([entry])}`, verb: "Rename" },
    [field("New name", name)],
    apply,
  );
  const dot = entry.name.lastIndexOf(".");
  name.setSelectionRange(0, dot > 0 && !entry.folder ? dot : entry.name.length);
  return done;
}

/** @param {Entry[]} entries */
export function remove(entries) {
  const folders = entries.some((entry) => entry.folder) ? "A folder goes with everything in it. " : "";
  const warning = h("p", {}, `${folders}This cannot be undone.`);
  const words = { title: `Delete ${described(entries)}?`, verb: "Delete", danger: true };
  return ask(
    words,
    [warning],
    forEach(entries, (entry) => dav.remove(entry.path)),
  );
}

/** @param {Entry[]} entries All of one folder. */
export function move(entries) {
  const source = entries[0].path.slice(0, -1);
  const moving = new Set(entries.map((entry) => dav.url(entry.path)));
  let target = source;
  const place = h("p", { class: "place", tabindex: -1 });
  /** @type {(label: string, path: string[], icon?: "folder") => Node} */
  const choice = (label, path, icon) => {
    const enter = () => {
      target = path;
      place.focus();
      return picker.reload();
    };
    return h("li", {}, button(label, enter, { icon, kind: "quiet" }));
  };
  const picker = region(async () => {
    place.textContent = `To /${target.join("/")}`;
    const { members } = await dav.list(target);
    const folders = members
      .filter((member) => member.folder && !moving.has(dav.url(member.path)))
      .sort(byName);
    const choices = folders
      .slice(0, MOST_FOLDERS_OFFERED)
      .map((folder) => choice(folder.name, folder.path, "folder"));
    const more =
      folders.length > choices.length &&
      h("li", { class: "muted" }, `Only the first ${choices.length} folders are offered.`);
    return [
      h(
        "ul",
        { class: "picker" },
        target.length > 0 && choice("↑ Up one folder", target.slice(0, -1)),
        ...choices,
        more,
      ),
    ];
  });
  const moveAll = forEach(entries, (entry) => dav.move(entry.path, [...target, entry.name]));
  return ask({ title: `Move ${described(entries)}`, verb: "Move here" }, [place, picker.element], () => {
    if (dav.url(target) === dav.url(source)) throw new Error("choose another folder first");
    return moveAll();
  });
}

/** @param {Entry[]} files */
export async function download(files) {
  for (const file of files) {
    h("a", { href: dav.url(file.path), download: file.name }).click();
    // Browsers drop downloads that start too close together.
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
}

/** @param {Entry} entry */
export function unlock(entry) {
  const warning = h("p", {}, `It is locked by ${entry.lockedBy}, whose unsaved changes may then be refused.`);
  return ask({ title: `Unlock “${entry.name}”?`, verb: "Unlock", danger: true }, [warning], () =>
    dav.unlock(entry.path),
  );
}

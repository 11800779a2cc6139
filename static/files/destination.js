// Choosing where something goes: a folder, and a name.

import { refusedWith } from "../lib/api.js";
import * as dav from "../lib/dav.js";
import { h } from "../lib/dom.js";
import { button, region } from "../lib/widgets.js";
import { byName } from "../browse/list.js";

const MOST_FOLDERS_OFFERED = 500;

/**
 * A browser would resolve "." and "..", and send the request somewhere else.
 * @param {HTMLInputElement} input
 */
export function nameIn(input) {
  const name = input.value.trim();
  if (["", ".", ".."].includes(name) || name.includes("/")) {
    throw new Error('a name cannot be empty, "." or "..", or hold a slash');
  }
  return name;
}

/** @param {dav.Entry} entry */
export function stemOf({ name, folder }) {
  return (!folder && name.match(/^(.+?)(\.tar)?\.[^.]+$/s)?.[1]) || name;
}

/**
 * Such as "report (copy 2).pdf".
 * @param {dav.Entry} entry
 * @param {string} word
 */
export function variant(entry, word) {
  const stem = stemOf(entry);
  return `${stem} (${word})${entry.name.slice(stem.length)}`;
}

/**
 * @param {import("../lib/api.js").User} user
 * @param {string[]} start If it is gone, the nearest folder above it.
 * @param {dav.Entry[]} carried They cannot go into themselves.
 */
export function folderChoice(user, start, carried) {
  const barred = new Set([[user.trash_folder ?? ""], ...carried.map(({ path }) => path)].map(dav.url));
  let target = start;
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
  /** @returns {Promise<dav.Entry[]>} */
  const members = async () => {
    place.textContent = `To ${dav.plain(target)}`;
    try {
      return (await dav.list(target)).members;
    } catch (error) {
      if (!refusedWith(error, 404, 409) || target.length === 0) throw error;
      target = target.slice(0, -1);
      return members();
    }
  };
  const picker = region(async () => {
    const folders = (await members())
      .filter(({ folder, path }) => folder && !barred.has(dav.url(path)))
      .sort(byName);
    const choices = folders
      .slice(0, MOST_FOLDERS_OFFERED)
      .map(({ name, path }) => choice(name, path, "folder"));
    const more =
      folders.length > choices.length &&
      h("li", { class: "muted" }, `Only the first ${choices.length} folders are offered.`);
    const up = target.length > 0 && choice("↑ Up one folder", target.slice(0, -1));
    return [h("ul", { class: "picker" }, up, ...choices, more)];
  });
  return { fields: [place, picker.element], target: () => target };
}

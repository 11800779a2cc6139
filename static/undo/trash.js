// The Trash page.

import { downloadEach } from "../browse/download.js";
import { FolderView } from "../browse/view.js";
import { forEach } from "../files/actions.js";
import * as dav from "../lib/dav.js";
import { ask } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { described } from "../lib/format.js";
import { blank, button } from "../lib/widgets.js";
import { oldPath, restore, restoreElsewhere } from "./restore.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */
/** @typedef {import("../lib/api.js").User} User */

/** @type {import("../browse/list.js").Host["order"]} */
const order = { column: "modified", direction: -1 };

/**
 * Under its old name, and with the time of its deletion.
 * @param {Entry} entry
 * @returns {Entry}
 */
function asDeleted(entry) {
  if (!entry.deleted) return entry;
  const { from, at, by } = entry.deleted;
  const note = `${dav.plain(oldPath(entry).slice(0, -1))}${by && `, deleted by ${by}`}`;
  return { ...entry, name: from.at(-1) ?? entry.name, modified: at, note };
}

class TrashView extends FolderView {
  #user;

  /**
   * @param {User} user
   * @param {string} address
   */
  constructor(user, address) {
    super({ title: "Trash", hash: "#/trash", root: [user.trash_folder ?? ""], order, trash: true }, address);
    this.#user = user;
  }

  async read() {
    const { self, members } = await dav.list(this.path, dav.DELETION);
    return { self, members: members.map(asDeleted) };
  }

  #atTop() {
    return this.path.length === 1;
  }

  folderTools() {
    const empty = () => this.#purge(this.members, "Empty the Trash?");
    return [this.#atTop() && this.members.length > 0 && button("Empty the Trash", empty)];
  }

  /** @param {Entry[]} selection */
  selectionTools(selection) {
    return [
      button("Restore", () => this.loadAfter(restore(this.#user, selection)), {
        icon: "undo",
        kind: "primary",
      }),
      button("Restore to…", () => this.loadAfter(restoreElsewhere(this.#user, selection)), { icon: "move" }),
      selection.every(({ folder }) => !folder) &&
        button("Download", () => downloadEach(selection), { icon: "download" }),
      this.#atTop() && button("Delete for good", () => this.#purge(selection), { icon: "trash" }),
    ];
  }

  /** @param {Entry} entry */
  details({ note }) {
    return `from ${note}`;
  }

  /**
   * @param {string} key
   * @param {Entry[]} targets
   */
  shortcut(key, targets) {
    if (key !== "Delete" || !this.#atTop()) return false;
    this.#purge(targets);
    return true;
  }

  emptiness() {
    return this.#atTop() ? blank("trash", "The Trash is empty") : super.emptiness();
  }

  /** @param {Entry[]} entries */
  #purge(entries, title = `Delete ${described(entries)} for good?`) {
    const warning = h("p", {}, `This deletes ${described(entries)} for everyone, and cannot be undone.`);
    const purgeAll = forEach(entries, ({ path }) => dav.remove(path));
    return this.loadAfter(ask({ title, verb: "Delete for good", danger: true }, [warning], purgeAll));
  }
}

/**
 * @param {User} user
 * @param {string} address
 */
export function trashPage(user, address) {
  const view = new TrashView(user, address);
  view.load();
  return [view.element];
}

// The Files page: one folder, and what can be done in it.

import { downloadEach } from "../browse/download.js";
import { FolderView } from "../browse/view.js";
import * as dav from "../lib/dav.js";
import { fill, h } from "../lib/dom.js";
import { size } from "../lib/format.js";
import { badge, blank, button, menu } from "../lib/widgets.js";
import { copyAddress, share } from "../sharing/dialog.js";
import { hiddenShares, hide, showHidden } from "../sharing/hidden.js";
import { shareMarks } from "../sharing/marks.js";
import { remove } from "../undo/delete.js";
import { rewind } from "../undo/rewind.js";
import { versions } from "../undo/versions.js";
import { upload, uploadWatcher } from "../uploads/queue.js";
import { acceptDrops, picker } from "../uploads/sources.js";
import * as actions from "./actions.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */
/** @typedef {import("../lib/api.js").User} User */

/** @type {import("../browse/view.js").Tree} */
const FILES = { title: "Files", hash: "#/files", root: [], order: { column: "name", direction: 1 } };

/** @type {(user: User, path: string[]) => boolean} */
const inTrash = (user, path) => path.length > 0 && path[0] === user.trash_folder;

class FilesView extends FolderView {
  #user;
  #pickers;
  #quota = h("span", { class: "value" });
  /** @type {(entry: Entry) => import("../lib/dom.js").Child[]} */
  #marks = () => [];

  /**
   * @param {User} user
   * @param {string} address
   */
  constructor(user, address) {
    super(FILES, address);
    this.#user = user;
    /** @param {import("../uploads/sources.js").Item[]} items */
    const take = (items) => upload(this.path, items);
    this.#pickers = { files: picker("files", take), folder: picker("folder", take) };
    this.footer.append(this.#quota, this.#pickers.files, this.#pickers.folder);
    acceptDrops(this.element, () => this.folder?.writable === true, take);
    uploadWatcher.notify = () => this.element.isConnected && this.load();
  }

  async read() {
    const [listing, marks] = await Promise.all([super.read(), shareMarks(this.#user, this.path)]);
    this.#marks = marks;
    this.#showQuota();
    return listing;
  }

  /** @param {Entry} entry */
  marks(entry) {
    return this.#marks(entry);
  }

  /** @param {string[]} path */
  link(path) {
    return inTrash(this.#user, path) ? `#/trash${dav.url(path.slice(1))}` : super.link(path);
  }

  /**
   * A button for something that changes what the folder shows.
   * @param {string} label
   * @param {import("../lib/icons.js").IconName} icon
   * @param {() => Promise<unknown>} action
   */
  #tool(label, icon, action) {
    return button(label, () => this.loadAfter(action()), { icon });
  }

  /** @param {Entry} folder */
  folderTools(folder) {
    const { writable, managed } = folder;
    const top = this.path.length === 0;
    return [
      !writable && !top && badge("read-only"),
      managed && this.#tool("Share this folder", "share", () => share(folder)),
      writable && this.#tool("New folder", "plus", () => actions.newFolder(this.path)),
      writable && button("Upload", () => this.#pickers.files.click(), { icon: "upload", kind: "primary" }),
      (top || this.#listsShares()) && this.#hiddenButton(),
      menu(
        "More for this folder",
        writable && button("Upload a folder", () => this.#pickers.folder.click(), { icon: "upload" }),
        !top && button("Download as ZIP", () => downloadEach([folder]), { icon: "download" }),
        !top && button("Copy address", () => copyAddress(folder), { icon: "link" }),
        this.#rewindButton(folder),
      ),
    ];
  }

  /** @param {Entry[]} selection */
  selectionTools(selection) {
    const user = this.#user;
    const one = selection.length === 1 && selection[0];
    const file = one && !one.folder && one;
    const changeable = this.#mayChange(selection);
    if (selection.some(({ path }) => inTrash(user, path))) return [];
    return [
      ...super.selectionTools(selection),
      one && one.managed && this.#tool("Share", "share", () => share(one)),
      one && changeable && this.#tool("Rename", "rename", () => actions.rename(one)),
      changeable && this.#tool("Move", "move", () => actions.move(user, selection)),
      changeable && this.#tool("Delete", "trash", () => this.#remove(selection)),
      this.#listsShares() && this.#tool("Hide", "close", () => hide(selection)),
      menu(
        "More for the selection",
        this.#tool("Copy…", "copy", () => actions.copy(user, selection)),
        one && button("Copy address", () => copyAddress(one), { icon: "link" }),
        file && file.writable && button("Replace…", () => actions.replace(file), { icon: "upload" }),
        file && user.trash_folder && this.#tool("Earlier versions", "clock", () => versions(file)),
        one && one.folder && this.#rewindButton(one),
        one && one.managed && one.lockedBy && this.#tool("Unlock", "lock", () => actions.unlock(one)),
      ),
    ];
  }

  /**
   * @param {string} key
   * @param {Entry[]} targets
   */
  shortcut(key, targets) {
    if (!this.#mayChange(targets)) return false;
    if (key === "Delete") this.loadAfter(this.#remove(targets));
    else if (key === "F2" && targets.length === 1) this.loadAfter(actions.rename(targets[0]));
    else return false;
    return true;
  }

  emptiness() {
    if (this.folder?.writable)
      return blank("upload", "This folder is empty", "Drop files or folders here, or choose Upload.");
    if (this.path.length > 0 && this.path[0] !== this.#user.shared_folder) {
      return blank("folder", "This folder is empty", "You may read here, but not write.");
    }
    return blank(
      "folder",
      "Nothing is open to you yet",
      `Ask a colleague to share a folder with ${this.#user.address}.`,
    );
  }

  /** @param {Entry[]} entries */
  #remove(entries) {
    return remove(entries, (undoing) => this.loadAfter(undoing));
  }

  /** @param {Entry[]} entries */
  #mayChange(entries) {
    return this.folder?.writable === true && entries.every((entry) => entry.writable);
  }

  #listsShares() {
    return this.path[0] === this.#user.shared_folder && this.path.length <= 2;
  }

  /** @param {Entry} folder */
  #rewindButton(folder) {
    return (
      folder.writable &&
      this.#user.trash_folder &&
      this.#tool("Put back as it was…", "undo", () => rewind(folder))
    );
  }

  /** It shows once something is known to be hidden. */
  #hiddenButton() {
    const element = this.#tool("Hidden shares", "search", showHidden);
    element.hidden = true;
    hiddenShares().then(
      (shares) => (element.hidden = shares.length === 0),
      () => element.remove(),
    );
    return element;
  }

  async #showQuota() {
    const quota = await dav.quota(this.path).catch(() => null);
    if (!quota) return fill(this.#quota);
    const max = quota.used + quota.available;
    const meter = h("meter", {
      value: quota.used,
      max,
      high: max * 0.9,
      optimum: 0,
      "aria-label": "Space used",
    });
    fill(this.#quota, meter, `${size(quota.used)} used, ${size(quota.available)} free`);
  }
}

/**
 * @param {User} user
 * @param {string} address
 */
export function filesPage(user, address) {
  const view = new FilesView(user, address);
  if (inTrash(user, view.path)) location.replace(view.link(view.path));
  else view.load();
  return [view.element];
}

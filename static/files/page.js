// The Files page: one folder, and what can be done in it.

import { Refused } from "../lib/api.js";
import * as dav from "../lib/dav.js";
import { fill, h } from "../lib/dom.js";
import { count, size } from "../lib/format.js";
import { badge, blank, button, complain, failure, filterBox, loading } from "../lib/widgets.js";
import * as actions from "./actions.js";
import { droppedItems } from "./dropped.js";
import { hiddenShares, hide, showHidden } from "./hidden.js";
import { EntryList, folderLink } from "./list.js";
import { share } from "./share.js";
import { upload, uploadWatcher } from "./uploads.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */
/** @typedef {import("../lib/api.js").User} User */

/** @param {string[]} path */
function breadcrumbs(path) {
  const names = ["Files", ...path];
  const above = names
    .slice(0, -1)
    .map((name, depth) => h("a", { href: folderLink(path.slice(0, depth)) }, name));
  return h("nav", { class: "crumbs", "aria-label": "Folders above" }, ...above, h("h1", {}, names.at(-1)));
}

class FolderPage {
  /** @type {Entry | null} */
  #folder = null;
  #memberCount = 0;
  #loads = 0;
  #path;
  #user;
  #list = new EntryList(() => this.#update());
  #filter = filterBox("Filter", (text) => this.#list.filter(text));
  #tools = h("div", { class: "tools" });
  #selectionTools = h("div", { class: "tools selection" });
  #state = h("div", { class: "state" }, loading());
  #summary = h("span", { role: "status" });
  #quota = h("span", { class: "value" });
  #picker = h("input", { type: "file", multiple: true, hidden: true });

  /**
   * @param {User} user
   * @param {string[]} path
   */
  constructor(user, path) {
    this.#user = user;
    this.#path = path;
    this.#list.element.hidden = true;
    this.#picker.onchange = () => {
      upload(
        path,
        [...(this.#picker.files ?? [])].map((file) => ({ path: [file.name], file })),
      );
      this.#picker.value = "";
    };
    this.element = h(
      "div",
      { class: "files", tabindex: -1 },
      h("header", { class: "heading" }, breadcrumbs(path), this.#tools, this.#picker),
      h("div", { class: "bar" }, this.#filter.element, this.#selectionTools),
      h("div", { class: "card folder" }, this.#list.element, this.#state),
      h("footer", {}, this.#summary, this.#quota),
    );
    this.element.onkeydown = (event) => this.#press(event);
    this.#acceptDrops();
    uploadWatcher.notify = () => this.element.isConnected && this.#load();
    this.#load();
  }

  async #load() {
    const turn = ++this.#loads;
    try {
      const { self, members } = await dav.list(this.#path);
      if (turn !== this.#loads) return;
      this.#folder = self;
      this.#memberCount = members.length;
      this.#showTools(self);
      this.#list.show(members);
      this.#showQuota();
    } catch (error) {
      if (turn === this.#loads) this.#showFailure(error);
    }
    if (document.activeElement?.matches("body, main"))
      (this.#list.element.hidden ? this.element : this.#list.element).focus();
  }

  /** @param {unknown} error */
  #showFailure(error) {
    this.#folder = null;
    this.#list.element.hidden = true;
    for (const part of [this.#tools, this.#selectionTools, this.#summary]) fill(part);
    const missing = error instanceof Refused && error.status === 404;
    const advice = [
      "It may have been moved, or is no longer shared. ",
      h("a", { href: "#/files" }, "Go to the top"),
    ];
    fill(
      this.#state,
      missing ? blank("search", "There is no such folder", ...advice) : failure(error, () => this.#load()),
    );
  }

  /** @param {Entry} folder */
  #showTools(folder) {
    fill(
      this.#tools,
      !folder.writable && folder.path.length > 0 && badge("read-only"),
      folder.managed && button("Share this folder", () => share(folder), { icon: "share" }),
      folder.writable &&
        button("New folder", () => this.#then(actions.newFolder(this.#path)), { icon: "plus" }),
      folder.writable && button("Upload", () => this.#picker.click(), { icon: "upload", kind: "primary" }),
      (this.#path.length === 0 || this.#listsShares()) && this.#hiddenButton(),
    );
  }

  #listsShares() {
    return this.#path[0] === this.#user.shared_folder && this.#path.length <= 2;
  }

  /** It shows once something is known to be hidden. */
  #hiddenButton() {
    const element = button("Hidden shares", () => this.#then(showHidden()), { icon: "search" });
    element.hidden = true;
    hiddenShares().then(
      (shares) => (element.hidden = shares.length === 0),
      () => element.remove(),
    );
    return element;
  }

  async #showQuota() {
    const quota = await dav.quota(this.#path).catch(() => null);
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

  /**
   * Also after a cancelled dialog, since its action may have partly succeeded.
   * @param {Promise<unknown>} action
   */
  async #then(action) {
    await action;
    await this.#load();
  }

  /** @param {Entry[]} entries */
  #mayChange(entries) {
    return entries.length > 0 && this.#folder?.writable === true && entries.every((entry) => entry.writable);
  }

  #update() {
    if (!this.#folder) return;
    const { shown, selection, element } = this.#list;
    const [first] = selection;
    const changeable = this.#mayChange(selection);
    fill(
      this.#selectionTools,
      first &&
        selection.every((entry) => !entry.folder) &&
        button("Download", () => actions.download(selection), { icon: "download" }),
      selection.length === 1 && first.managed && button("Share", () => share(first), { icon: "share" }),
      selection.length === 1 &&
        changeable &&
        button("Rename", () => this.#then(actions.rename(first)), { icon: "rename" }),
      first && this.#listsShares() && button("Hide", () => this.#then(hide(selection)), { icon: "close" }),
      selection.length === 1 &&
        first.managed &&
        first.lockedBy &&
        button("Unlock", () => this.#then(actions.unlock(first)), { icon: "lock" }),
      changeable && button("Move", () => this.#then(actions.move(selection)), { icon: "move" }),
      changeable && button("Delete", () => this.#then(actions.remove(selection)), { icon: "trash" }),
    );
    const total = count(this.#memberCount, "item");
    const listed = shown.length < this.#memberCount ? `${shown.length.toLocaleString()} of ${total}` : total;
    const lock = selection.length === 1 && first.lockedBy ? `, locked by ${first.lockedBy}` : "";
    fill(this.#summary, first ? `${selection.length.toLocaleString()} selected${lock}` : listed);
    element.hidden = shown.length === 0;
    fill(this.#state, shown.length === 0 && this.#emptiness());
  }

  #emptiness() {
    if (this.#memberCount > 0) return blank("search", "No name matches", "Try a shorter filter.");
    if (this.#folder?.writable)
      return blank("upload", "This folder is empty", "Drop files or folders here, or choose Upload.");
    if (this.#path.length > 0 && this.#path[0] !== this.#user.shared_folder) {
      return blank("folder", "This folder is empty", "You may read here, but not write.");
    }
    return blank(
      "folder",
      "Nothing is open to you yet",
      `Ask a colleague to share a folder with ${this.#user.address}.`,
    );
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    if (event.target === this.#filter.input || event.ctrlKey || event.metaKey || event.altKey) return;
    const targets = event.target === this.#list.element ? this.#list.targets : [];
    if (event.key === "/") this.#filter.input.focus();
    else if (event.key === "Backspace") location.hash = folderLink(this.#path.slice(0, -1));
    else if (event.key === "Delete" && this.#mayChange(targets)) this.#then(actions.remove(targets));
    else if (event.key === "F2" && targets.length === 1 && this.#mayChange(targets))
      this.#then(actions.rename(targets[0]));
    else return;
    event.preventDefault();
  }

  #acceptDrops() {
    const { element } = this;
    element.ondragover = ({ dataTransfer }) => {
      element.classList.toggle(
        "dropping",
        this.#folder?.writable === true && dataTransfer?.types.includes("Files") === true,
      );
    };
    element.ondragleave = () => element.classList.remove("dropping");
    element.ondrop = async ({ dataTransfer }) => {
      element.classList.remove("dropping");
      if (!dataTransfer?.types.includes("Files")) return;
      try {
        if (!this.#folder?.writable) throw new Error("you cannot upload to this folder");
        await upload(this.#path, await droppedItems(dataTransfer));
      } catch (error) {
        complain(error);
      }
    };
  }
}

/**
 * @param {User} user
 * @param {string} encodedPath
 */
export function filesPage(user, encodedPath) {
  try {
    return [new FolderPage(user, dav.pathOf(encodedPath)).element];
  } catch (error) {
    if (!(error instanceof URIError)) throw error;
    return [blank("search", "This link is damaged", h("a", { href: "#/files" }, "Go to your files"))];
  }
}

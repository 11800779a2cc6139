// One folder, to browse, search, preview and download. The Files page, the Trash and a link's page extend it.

import { refusedWith } from "../lib/api.js";
import * as dav from "../lib/dav.js";
import { fill, h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { blank, button, complain, failure, filterBox, loading, menuClosed } from "../lib/widgets.js";
import { downloadEach, downloadTogether } from "./download.js";
import { EntryList } from "./list.js";
import { hasPreview, preview } from "./preview.js";
import { search } from "./search.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */
/** @typedef {import("../lib/dom.js").Child} Child */

/**
 * @typedef {object} Tree
 * @property {string} title
 * @property {string} hash The address of its top folder.
 * @property {string[]} root The path of its top folder.
 * @property {import("./list.js").Host["order"]} order Kept from folder to folder.
 * @property {boolean} [trash]
 */

/** @param {string} address A name that is not encoded well is taken as it stands. */
function decoded(address) {
  try {
    return dav.pathOf(address);
  } catch {
    return dav.fromPlain(address);
  }
}

export class FolderView {
  /** @type {Entry | null} */
  folder = null;
  /** @type {Entry[]} */
  members = [];
  /** @type {{control: AbortController, found: Entry[], state: "running" | "done" | "cut"} | null} */
  #search = null;
  #loads = 0;
  #filterText = "";
  #tree;
  #query;
  #filter;
  #tools = h("div", { class: "tools" });
  #selectionTools = h("div", { class: "tools" });
  #searchButton = button("Search sub-folders", () => this.#startSearch());
  #state = h("div", { class: "state" }, loading());
  #summary = h("span", { role: "status" });
  footer = h("footer", {}, this.#summary);

  /**
   * @param {Tree} tree
   * @param {string} address What follows the tree's hash: a path, and perhaps `?show=NAME` or `?search=WORDS`.
   */
  constructor(tree, address) {
    const [, below, query] = address.match(/([^?]*)(.*)/) ?? [];
    this.#tree = tree;
    this.#query = new URLSearchParams(query);
    this.path = [...tree.root, ...decoded(below)];
    this.order = tree.order;
    this.timeLabel = tree.trash ? "Deleted" : "Modified";
    /** @type {EntryList} */
    this.list = new EntryList(this);
    this.list.element.hidden = this.#searchButton.hidden = true;
    this.#filter = filterBox(tree.trash ? "Filter" : "Filter or search", (text) => this.#setFilter(text));
    this.element = h(
      "div",
      { class: tree.trash ? "files trash" : "files", tabindex: -1 },
      h("header", { class: "heading" }, this.#breadcrumbs(), this.#tools),
      h("div", { class: "bar" }, this.#filter.element, this.#searchButton, this.#selectionTools),
      h("div", { class: "card folder" }, this.list.element, this.#state),
      this.footer,
    );
    this.element.onkeydown = (event) => this.#press(event);
  }

  /** @returns {Promise<{self: Entry, members: Entry[]}>} */
  read() {
    return dav.list(this.path);
  }

  /** @type {(folder: Entry) => Child[]} */
  folderTools() {
    return [];
  }

  /**
   * @param {Entry[]} selection Not empty.
   * @returns {Child[]}
   */
  selectionTools(selection) {
    return [button("Download", () => downloadTogether(selection, this.members), { icon: "download" })];
  }

  /** @type {(entry: Entry) => Child[]} */
  marks() {
    return [];
  }

  /**
   * @param {Entry} entry The only one selected.
   * @returns {string | null}
   */
  details({ lockedBy }) {
    return lockedBy && `locked by ${lockedBy}`;
  }

  emptiness() {
    return blank("folder", "This folder is empty");
  }

  /** @type {(key: string, targets: Entry[]) => boolean} Whether the key means something here. */
  shortcut() {
    return false;
  }

  /** @param {string[]} path */
  link(path) {
    return this.#tree.hash + dav.url(path.slice(this.#tree.root.length));
  }

  /** @param {Entry} file */
  open(file) {
    if (hasPreview(file)) this.#preview(file);
    return hasPreview(file);
  }

  async load() {
    const turn = ++this.#loads;
    try {
      const { self, members } = await this.read();
      await menuClosed();
      if (turn !== this.#loads || !this.element.isConnected) return;
      [this.folder, this.members] = [self, members];
      fill(this.#tools, ...this.folderTools(self));
      if (!this.#search) this.list.show(members, this.#filterText);
    } catch (error) {
      if (turn === this.#loads) this.#showFailure(error);
    }
    if (document.activeElement?.matches("body, main"))
      (this.list.element.hidden ? this.element : this.list.element).focus();
    if (this.folder) this.#followQuery();
  }

  /**
   * Also after a failure or a cancelled dialog, since the action may have partly succeeded.
   * @param {Promise<unknown>} action
   */
  async loadAfter(action) {
    await action.catch(complain);
    await this.load();
  }

  update() {
    if (!this.folder) return;
    const { shown, selection, element } = this.list;
    const tools = () => (this.#search ? this.#matchTools(selection) : this.selectionTools(selection));
    fill(this.#selectionTools, ...(selection.length > 0 ? tools() : []));
    this.#searchButton.hidden = !this.#maySearch() || selection.length > 0;
    const details = selection.length === 1 && this.details(selection[0]);
    const selected = `${selection.length.toLocaleString()} selected${details ? `, ${details}` : ""}`;
    fill(this.#summary, selection.length > 0 ? selected : this.#tally());
    element.hidden = shown.length === 0;
    fill(this.#state, shown.length === 0 && this.#nothingShown());
  }

  #breadcrumbs() {
    const { title, hash, root, trash } = this.#tree;
    const names = [title, ...this.path.slice(root.length)];
    if (trash && names[1]) names[1] = names[1].replace(/ \(deleted [^()]*\)(?=[^()]*$)/, "");
    const above = names
      .slice(0, -1)
      .map((name, depth) =>
        h("a", { href: hash + dav.url(this.path.slice(root.length, root.length + depth)) }, name),
      );
    return h("nav", { class: "crumbs", "aria-label": "Folders above" }, ...above, h("h1", {}, names.at(-1)));
  }

  #followQuery() {
    const [name, words] = [this.#query.get("show"), this.#query.get("search")];
    this.#query = new URLSearchParams();
    const file = this.members.find((member) => member.name.normalize() === name?.normalize());
    if (file) {
      history.replaceState(null, "", this.link(this.path));
      this.list.choose([file]);
      this.list.goTo(file);
      if (!file.folder) this.#preview(file);
    } else if (words) {
      this.#filter.input.value = this.#filterText = words;
      this.#startSearch();
    }
  }

  /** @param {Entry} file */
  async #preview(file) {
    const { path } = await preview(file, this.list.shown);
    const last = this.list.shown.find((entry) => dav.url(entry.path) === dav.url(path));
    if (last) this.list.goTo(last);
    this.list.element.focus();
  }

  /** @param {string} text */
  #setFilter(text) {
    this.#filterText = text;
    if (!this.#search) return this.list.filter(text);
    this.#search.control.abort();
    this.#search = null;
    history.replaceState(null, "", this.link(this.path));
    this.list.show(this.members, text);
  }

  #maySearch() {
    return this.folder !== null && this.#filterText !== "" && !this.#search && !this.#tree.trash;
  }

  async #startSearch() {
    if (!this.#maySearch()) return;
    const words = this.#filter.input.value.trim();
    const control = new AbortController();
    const run = (this.#search = { control, found: [], state: "running" });
    // So that Back, from a folder that was found, leads to the matches again.
    history.replaceState(null, "", `${this.link(this.path)}?search=${encodeURIComponent(words)}`);
    addEventListener("hashchange", () => control.abort(), { once: true });
    this.#filter.input.focus();
    this.#addMatches([]);
    const cut = await search(this.path, words, control.signal, (found) => this.#addMatches(found)).catch(
      (error) => {
        if (!control.signal.aborted) complain(error);
        return true;
      },
    );
    if (this.#search !== run) return;
    this.#search.state = cut ? "cut" : "done";
    this.update();
  }

  /** @param {Entry[]} entries */
  #addMatches(entries) {
    const found = this.#search?.found ?? [];
    for (const entry of entries)
      found.push({ ...entry, note: dav.plain(entry.path.slice(this.#tree.root.length, -1)) });
    this.list.show(found, "");
  }

  /** @param {Entry[]} selection */
  #matchTools(selection) {
    const [{ path, name }] = selection;
    const reveal = () => (location.hash = `${this.link(path.slice(0, -1))}?show=${encodeURIComponent(name)}`);
    return [
      button("Download", () => downloadEach(selection), { icon: "download" }),
      selection.length === 1 && button("Show in its folder", reveal, { icon: "folder" }),
    ];
  }

  #tally() {
    const shown = this.list.shown.length;
    if (this.#search) {
      const ending = { running: " so far", done: "", cut: ", and there may be more" }[this.#search.state];
      return `${count(shown, "item")} found${ending}`;
    }
    const total = count(this.members.length, "item");
    return shown < this.members.length ? `${shown.toLocaleString()} of ${total}` : total;
  }

  #nothingShown() {
    if (this.#search?.state === "running") return blank("search", "Searching…");
    if (this.#search) return blank("search", "Nothing was found", "Try fewer or shorter words.");
    if (this.members.length === 0) return this.emptiness();
    const advice = this.#maySearch() ? "Press Enter to search the sub-folders too." : "Try a shorter filter.";
    return blank("search", "No name here matches", advice);
  }

  /** @param {unknown} error */
  #showFailure(error) {
    this.folder = null;
    this.list.element.hidden = true;
    for (const part of [this.#tools, this.#selectionTools, this.#summary]) fill(part);
    const advice = [
      "It may have been moved, or is no longer shared. ",
      h("a", { href: this.link(this.#tree.root) }, "Go to the top"),
    ];
    fill(
      this.#state,
      refusedWith(error, 404)
        ? blank("search", "There is no such folder", ...advice)
        : failure(error, () => this.load()),
    );
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    const targets = event.target === this.list.element && !this.#search ? this.list.targets : [];
    if (event.target === this.#filter.input) {
      if (event.key !== "Enter") return;
      this.#startSearch();
    } else if (event.key === "/") this.#filter.input.focus();
    else if (event.key === "Backspace") location.hash = this.link(this.path.slice(0, -1));
    else if (targets.length === 0 || !this.shortcut(event.key, targets)) return;
    event.preventDefault();
  }
}

// A folder's members. Only the rows in sight exist, so its speed does not depend on their number.

import { href, url } from "../lib/dav.js";
import { fill, h } from "../lib/dom.js";
import { moment, size } from "../lib/format.js";
import { icon } from "../lib/icons.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */
/** @typedef {"name" | "size" | "modified"} Column */

/**
 * @typedef {object} Host The page around the list.
 * @property {{column: Column, direction: number}} order
 * @property {string} timeLabel
 * @property {(path: string[]) => string} link The address of a folder.
 * @property {(file: Entry) => boolean} open Whether it shows the file, which is otherwise downloaded.
 * @property {(entry: Entry) => import("../lib/dom.js").Child[]} marks
 * @property {() => void} update Called when the selection or the rows shown change.
 */

/** As in files.css. */
const HEAD_HEIGHT = 44;
const ROW_HEIGHT = { plain: 44, noted: 60 };
const SPARE_ROWS = 8;
const NAMES = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });
/** @type {Column[]} */
const COLUMNS = ["name", "size", "modified"];
const LETTERS = new Intl.Segmenter();
const SHORT_NAME = 14;

/**
 * @param {import("../lib/icons.js").IconName} name
 * @param {string} title
 */
export const mark = (name, title) => h("span", { role: "img", title }, icon(name));

/**
 * A name that does not fit takes two lines, and loses its middle: names often differ only at their end.
 * @param {string} name
 */
function halves(name) {
  if (name.length <= SHORT_NAME) return [h("span", {}, name)];
  const middle = name.length >> 1;
  const gap = name.slice(middle - 4, middle + 5).search(/[ _-]/);
  const cut = LETTERS.segment(name).containing(gap < 0 ? middle : middle - 3 + gap)?.index;
  return [h("span", {}, name.slice(0, cut)), h("span", { class: "end" }, h("bdi", {}, name.slice(cut)))];
}

/**
 * @param {Entry} a
 * @param {Entry} b
 */
export function byName(a, b) {
  return NAMES.compare(a.name, b.name);
}

/**
 * @param {Host["order"]} order
 * @param {Entry} a
 * @param {Entry} b
 */
function compare(order, a, b) {
  const difference = order.column === "name" ? 0 : (a[order.column] ?? 0) - (b[order.column] ?? 0);
  return Number(b.folder) - Number(a.folder) || order.direction * (difference || byName(a, b));
}

export class EntryList {
  /** @type {Entry[]} */
  #all = [];
  /** @type {Entry[]} */
  shown = [];
  /** @type {Set<string>} */
  #chosen = new Set();
  /** @type {Map<number, HTMLElement>} */
  #rows = new Map();
  #filter = "";
  #cursor = 0;
  /** Where a range of rows chosen with Shift begins. */
  #anchor = 0;
  #rowHeight = ROW_HEIGHT.plain;
  #host;
  #body = h("div", { role: "rowgroup", class: "rows" });
  #everything = h("input", { type: "checkbox", "aria-label": "Select all" });
  #headers;

  /** @param {Host} host */
  constructor(host) {
    this.#host = host;
    const labels = { name: "Name", size: "Size", modified: host.timeLabel };
    this.#headers = COLUMNS.map((column) =>
      h(
        "div",
        { role: "columnheader", class: column },
        h("button", { onclick: () => this.#sortBy(column) }, labels[column]),
      ),
    );
    this.#everything.onchange = () => this.choose(this.#everything.checked ? this.shown : []);
    const head = h(
      "div",
      { role: "row", class: "row head" },
      h("div", { role: "columnheader" }, h("label", {}, this.#everything)),
      ...this.#headers,
    );
    const attributes = {
      role: "grid",
      class: "entries",
      tabindex: 0,
      "aria-label": "Files",
      "aria-multiselectable": "true",
    };
    this.element = h("div", attributes, head, this.#body);
    this.element.onscroll = () => this.#draw();
    this.element.onkeydown = (event) => {
      if (event.target === this.element && this.#press(event)) event.preventDefault();
    };
    new ResizeObserver(() => this.#draw()).observe(this.element);
  }

  get selection() {
    return this.shown.filter((entry) => this.#chosen.has(url(entry.path)));
  }

  /** The selection or, for the keyboard, the row under the cursor. */
  get targets() {
    return this.selection.length > 0 ? this.selection : this.shown.slice(this.#cursor, this.#cursor + 1);
  }

  /**
   * @param {Entry[]} entries
   * @param {string} filter In lower case.
   */
  show(entries, filter) {
    this.#all = entries.toSorted((a, b) => compare(this.#host.order, a, b));
    this.#rowHeight = entries[0]?.note ? ROW_HEIGHT.noted : ROW_HEIGHT.plain;
    this.filter(filter);
  }

  /** @param {string} text In lower case. */
  filter(text) {
    this.#filter = text;
    this.shown = this.#all.filter((entry) => entry.name.normalize().toLowerCase().includes(text));
    this.#cursor = Math.max(0, Math.min(this.#cursor, this.shown.length - 1));
    this.#body.style.height = `${this.shown.length * this.#rowHeight}px`;
    this.element.ariaRowCount = `${this.shown.length + 1}`;
    const { order } = this.#host;
    for (const [index, column] of COLUMNS.entries()) {
      const direction = order.direction > 0 ? "ascending" : "descending";
      this.#headers[index].ariaSort = column === order.column ? direction : null;
    }
    this.#rows.clear();
    fill(this.#body);
    this.choose(this.selection);
  }

  /** @param {Entry[]} entries */
  choose(entries) {
    this.#chosen = new Set(entries.map((entry) => url(entry.path)));
    this.#everything.checked = entries.length > 0 && entries.length === this.shown.length;
    this.#everything.indeterminate = entries.length > 0 && !this.#everything.checked;
    this.#host.update();
    this.#draw();
  }

  /** @param {Entry} entry One of those shown. */
  goTo(entry) {
    this.#moveCursor(this.shown.indexOf(entry) - this.#cursor, false);
  }

  /** @param {Column} column */
  #sortBy(column) {
    const { order } = this.#host;
    order.direction = column === order.column ? -order.direction : 1;
    order.column = column;
    this.show(this.#all, this.#filter);
  }

  #draw() {
    const { scrollTop, clientHeight } = this.element;
    const first = Math.max(0, Math.floor(scrollTop / this.#rowHeight) - SPARE_ROWS);
    const end = Math.min(
      this.shown.length,
      Math.ceil((scrollTop + clientHeight) / this.#rowHeight) + SPARE_ROWS,
    );
    for (const [index, row] of this.#rows) {
      if (index < first || index >= end) {
        row.remove();
        this.#rows.delete(index);
      }
    }
    for (let index = end - 1; index >= first; index--) {
      const row =
        this.#rows.get(index) ?? this.#body.insertBefore(this.#row(index), this.#rows.get(index + 1) ?? null);
      this.#rows.set(index, row);
      const chosen = this.#chosen.has(url(this.shown[index].path));
      row.ariaSelected = `${chosen}`;
      row.classList.toggle("cursor", index === this.#cursor);
      /** @type {HTMLInputElement} */ (row.querySelector("input")).checked = chosen;
    }
    const current = this.#rows.get(this.#cursor);
    if (current) this.element.setAttribute("aria-activedescendant", current.id);
    else this.element.removeAttribute("aria-activedescendant");
  }

  /** @param {number} index */
  #row(index) {
    const entry = this.shown[index];
    const { name, path, folder, lockedBy, note } = entry;
    const target = folder ? { href: this.#host.link(path) } : { href: href(path), download: name };
    const link = h(
      "a",
      { ...target, tabindex: -1, dir: "auto", title: name, "aria-label": name },
      ...halves(name),
    );
    link.onclick = (event) => {
      if (!folder && this.#host.open(entry)) event.preventDefault();
    };
    const box = h("input", { type: "checkbox", tabindex: -1, "aria-label": `Select ${name}` });
    const row = h(
      "div",
      { role: "row", class: "row", id: `entry-${index}`, "aria-rowindex": index + 2 },
      h("div", { role: "gridcell", class: "pick" }, box),
      h(
        "div",
        { role: "gridcell", class: "name" },
        icon(folder ? "folder" : "file"),
        h("div", {}, link, note && h("small", { title: note }, note)),
        lockedBy && mark("lock", `Locked by ${lockedBy}`),
        ...this.#host.marks(entry),
      ),
      h("div", { role: "gridcell", class: "size" }, !folder && size(entry.size)),
      h("div", { role: "gridcell", class: "modified" }, moment(entry.modified)),
    );
    row.style.top = `${index * this.#rowHeight}px`;
    row.style.height = `${this.#rowHeight}px`;
    row.onclick = (event) => this.#click(event, index);
    return row;
  }

  /**
   * @param {MouseEvent} event
   * @param {number} index
   */
  #click(event, index) {
    const target = /** @type {Element} */ (event.target);
    if (target.closest("a")) return;
    this.element.focus();
    this.#cursor = index;
    if (event.shiftKey) return this.#chooseRange();
    if (!event.ctrlKey && !event.metaKey && !target.closest(".pick")) this.#chosen.clear();
    this.#toggle();
  }

  #toggle() {
    this.#anchor = this.#cursor;
    const key = url(this.shown[this.#cursor].path);
    if (!this.#chosen.delete(key)) this.#chosen.add(key);
    this.choose(this.selection);
  }

  #chooseRange() {
    this.choose(
      this.shown.slice(Math.min(this.#anchor, this.#cursor), Math.max(this.#anchor, this.#cursor) + 1),
    );
  }

  /**
   * @param {number} step
   * @param {boolean} extend
   */
  #moveCursor(step, extend) {
    this.#cursor = Math.max(0, Math.min(this.shown.length - 1, this.#cursor + step));
    const top = this.#cursor * this.#rowHeight;
    const least = top + HEAD_HEIGHT + this.#rowHeight - this.element.clientHeight;
    this.element.scrollTop = Math.min(top, Math.max(least, this.element.scrollTop));
    if (extend) return this.#chooseRange();
    this.#anchor = this.#cursor;
    this.#draw();
  }

  /**
   * @param {KeyboardEvent} event
   * @returns {boolean} Whether the key means something here.
   */
  #press({ key, shiftKey, ctrlKey, metaKey }) {
    const page = Math.floor(this.element.clientHeight / this.#rowHeight) - 1;
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, Home: -Infinity, End: Infinity }[
      key
    ];
    if (this.shown.length === 0) return false;
    if (step) this.#moveCursor(step, shiftKey);
    else if (key === " ") this.#toggle();
    else if (key === "Escape") this.choose([]);
    else if (key === "a" && (ctrlKey || metaKey)) this.choose(this.shown);
    else if (key === "Enter") this.#rows.get(this.#cursor)?.querySelector("a")?.click();
    else return false;
    return true;
  }
}

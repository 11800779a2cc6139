// A folder's members. Only the rows in sight exist, so its speed does not depend on their number.

import { url } from "../lib/dav.js";
import { fill, h } from "../lib/dom.js";
import { moment, size } from "../lib/format.js";
import { icon } from "../lib/icons.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */
/** @typedef {"name" | "size" | "modified"} Column */

/** As in files.css. */
const ROW_HEIGHT = 44;
const SPARE_ROWS = 8;
const NAMES = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });
/** @type {[Column, string][]} */
const COLUMNS = [
  ["name", "Name"],
  ["size", "Size"],
  ["modified", "Modified"],
];

/** Kept from folder to folder. */
const order = { column: /** @type {Column} */ ("name"), direction: 1 };

/** @param {string[]} path */
export const folderLink = (path) => `#/files${url(path)}`;

/**
 * @param {Entry} a
 * @param {Entry} b
 */
export function byName(a, b) {
  return NAMES.compare(a.name, b.name);
}

/**
 * @param {Entry} a
 * @param {Entry} b
 */
function compare(a, b) {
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
  #onChange;
  #body = h("div", { role: "rowgroup", class: "rows" });
  #everything = h("input", { type: "checkbox", "aria-label": "Select all" });
  #headers = COLUMNS.map(([column, label]) =>
    h(
      "div",
      { role: "columnheader", class: column },
      h("button", { onclick: () => this.#sortBy(column) }, label),
    ),
  );

  /** @param {() => void} onChange Called when the selection or the rows shown change. */
  constructor(onChange) {
    this.#onChange = onChange;
    this.#everything.onchange = () => this.choose(this.#everything.checked ? this.shown : []);
    const head = h(
      "div",
      { role: "row", class: "row head" },
      h("label", { role: "columnheader" }, this.#everything),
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
    return this.shown.filter((entry) => this.#chosen.has(entry.name));
  }

  /** The selection or, for the keyboard, the row under the cursor. */
  get targets() {
    return this.selection.length > 0 ? this.selection : this.shown.slice(this.#cursor, this.#cursor + 1);
  }

  /** @param {Entry[]} entries */
  show(entries) {
    this.#all = entries.toSorted(compare);
    this.filter(this.#filter);
  }

  /** @param {string} text In lower case. */
  filter(text) {
    this.#filter = text;
    this.shown = this.#all.filter((entry) => entry.name.normalize().toLowerCase().includes(text));
    this.#cursor = Math.max(0, Math.min(this.#cursor, this.shown.length - 1));
    this.#body.style.height = `${this.shown.length * ROW_HEIGHT}px`;
    this.element.ariaRowCount = `${this.shown.length + 1}`;
    for (const [index, [column]] of COLUMNS.entries()) {
      const direction = order.direction > 0 ? "ascending" : "descending";
      this.#headers[index].ariaSort = column === order.column ? direction : null;
    }
    this.#rows.clear();
    fill(this.#body);
    this.choose(this.selection);
  }

  /** @param {Entry[]} entries */
  choose(entries) {
    this.#chosen = new Set(entries.map((entry) => entry.name));
    this.#everything.checked = entries.length > 0 && entries.length === this.shown.length;
    this.#everything.indeterminate = entries.length > 0 && !this.#everything.checked;
    this.#onChange();
    this.#draw();
  }

  /** @param {Column} column */
  #sortBy(column) {
    order.direction = column === order.column ? -order.direction : 1;
    order.column = column;
    this.show(this.#all);
  }

  #draw() {
    const { scrollTop, clientHeight } = this.element;
    const first = Math.max(0, Math.floor(scrollTop / ROW_HEIGHT) - SPARE_ROWS);
    const end = Math.min(this.shown.length, Math.ceil((scrollTop + clientHeight) / ROW_HEIGHT) + SPARE_ROWS);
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
      const chosen = this.#chosen.has(this.shown[index].name);
      row.ariaSelected = `${chosen}`;
      row.classList.toggle("cursor", index === this.#cursor);
      /** @type {HTMLInputElement} */ (row.querySelector("input")).checked = chosen;
    }
    this.element.setAttribute("aria-activedescendant", this.#rows.get(this.#cursor)?.id ?? "");
  }

  /** @param {number} index */
  #row(index) {
    const { name, path, folder, lockedBy, ...entry } = this.shown[index];
    const target = folder ? { href: folderLink(path) } : { href: url(path), download: name };
    const lock = lockedBy && h("span", { role: "img", title: `Locked by ${lockedBy}` }, icon("lock"));
    const box = h("input", { type: "checkbox", tabindex: -1, "aria-label": `Select ${name}` });
    const row = h(
      "div",
      { role: "row", class: "row", id: `entry-${index}`, "aria-rowindex": index + 2 },
      h("div", { role: "gridcell", class: "pick" }, box),
      h(
        "div",
        { role: "gridcell", class: "name" },
        icon(folder ? "folder" : "file"),
        h("a", { ...target, tabindex: -1, title: name }, name),
        lock,
      ),
      h("div", { role: "gridcell", class: "size" }, !folder && size(entry.size)),
      h("div", { role: "gridcell", class: "modified" }, moment(entry.modified)),
    );
    row.style.top = `${index * ROW_HEIGHT}px`;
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
    const name = this.shown[this.#cursor].name;
    if (!this.#chosen.delete(name)) this.#chosen.add(name);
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
    // The head covers the height of one row.
    const top = this.#cursor * ROW_HEIGHT;
    const least = top + 2 * ROW_HEIGHT - this.element.clientHeight;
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
    const page = Math.floor(this.element.clientHeight / ROW_HEIGHT) - 1;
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

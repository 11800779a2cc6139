// The parts that pages share.

import { BASE, explain } from "./api.js";
import { fill, h } from "./dom.js";
import { icon } from "./icons.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {import("./icons.js").IconName} IconName */

export const brand = () =>
  h("p", { class: "brand" }, h("img", { src: `${BASE}/.fedav/static/logo.svg`, alt: "" }), "fedav");

/**
 * @param {"problem" | "news"} kind
 * @param {string} text
 * @param {Child} [action]
 */
function notice(kind, text, action) {
  const dismiss = iconButton("close", "Dismiss", () => element.remove());
  const element = h("div", { class: `notice ${kind}` }, h("span", {}, text), action, dismiss);
  return element;
}

/**
 * Shows an error until it is dismissed. Nothing behind an open dialog could be read.
 * @param {unknown} error
 */
export function complain(error) {
  const dialog = [...document.querySelectorAll("dialog[open]")].at(-1);
  const element = notice("problem", explain(error));
  if (!dialog) return document.getElementById("notices")?.append(element);
  element.role = "alert";
  dialog.querySelector(".notice")?.remove();
  dialog.querySelector("h2")?.after(element);
}

export const clearNews = () => document.querySelector(".notice.news")?.remove();

/**
 * Says what has just been done, in place of earlier news.
 * @param {string} text
 * @param {Child} [action]
 */
export function announce(text, action) {
  clearNews();
  document.getElementById("notices")?.append(notice("news", text, action));
}

/**
 * @param {string} label With an icon it may be out of sight, so it is the tooltip too.
 * @param {() => unknown} action If it fails, the user is told.
 * @param {{icon?: IconName, kind?: string}} style
 */
export function button(label, action, style = {}) {
  const onclick = async () => {
    try {
      await action();
    } catch (error) {
      complain(error);
    }
  };
  const attributes = {
    type: "button",
    class: `button ${style.kind ?? ""}`,
    title: style.icon && label,
    onclick,
  };
  return h("button", attributes, style.icon && icon(style.icon), h("span", {}, label));
}

/**
 * @param {IconName} name
 * @param {string} label
 * @param {() => unknown} action
 */
export function iconButton(name, label, action) {
  return button(label, action, { icon: name, kind: "bare" });
}

/**
 * A button that unfolds further buttons, or nothing if there are none.
 * @param {string} label
 * @param {...Child} buttons
 */
export function menu(label, ...buttons) {
  const items = h("div", { class: "menu", popover: "auto" }, ...buttons);
  const place = () => {
    const { bottom, right } = opener.getBoundingClientRect();
    items.style.setProperty("--top", `${bottom + 4}px`);
    items.style.setProperty("--right", `${document.documentElement.clientWidth - right}px`);
  };
  const opener = button(label, place, { icon: "more", kind: "opener" });
  opener.popoverTargetElement = items;
  // Before the action, so that a dialog gives the focus back to the opener.
  items.addEventListener("click", () => items.hidePopover(), { capture: true });
  return items.hasChildNodes() && h("div", {}, opener, items);
}

/** Resolves once no menu is open, so that a page is not redrawn under the user's pointer. */
export function menuClosed() {
  const open = document.querySelector(".menu:popover-open");
  return new Promise((resolve) => {
    if (open) open.addEventListener("toggle", () => open.matches(":popover-open") || resolve(null));
    else resolve(null);
  });
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  return h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));
}

/**
 * @param {string} label
 * @param {HTMLInputElement} box
 */
export const checkField = (label, box) => h("label", { class: "check" }, box, label);

/** @param {[value: string, label: string][]} options */
export const select = (options) =>
  h("select", {}, ...options.map(([value, label]) => h("option", { value }, label)));

/**
 * A form that shows why its action failed, and cannot be sent twice at once.
 * @param {() => unknown} action
 * @param {Child[]} fields
 * @param {...Child} buttons
 */
export function form(action, fields, ...buttons) {
  const problem = h("p", { class: "problem", role: "alert" });
  const element = h(
    "form",
    {},
    ...fields,
    problem,
    buttons.length > 0 && h("div", { class: "buttons" }, ...buttons),
  );
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(problem);
    try {
      await action();
    } catch (error) {
      fill(problem, explain(error));
    } finally {
      element.ariaBusy = null;
    }
  };
  return element;
}

/** @param {string} label */
export const submit = (label, kind = "primary") => h("button", { class: `button ${kind}` }, label);

/**
 * @param {string} title
 * @param {string} lead
 * @param {...Child} actions
 */
export function heading(title, lead, ...actions) {
  return h("header", { class: "heading" }, h("div", {}, h("h1", {}, title), h("p", {}, lead)), ...actions);
}

/**
 * Stands where there is nothing to show, and says what to do about it.
 * @param {IconName} name
 * @param {string} title
 * @param {...Child} advice
 */
export function blank(name, title, ...advice) {
  return h("div", { class: "blank" }, icon(name), h("h2", {}, title), h("p", {}, ...advice));
}

export const loading = () => h("div", { class: "blank loading", role: "status" }, "Loading…");

/**
 * @param {string} label
 * @param {"" | "good" | "bad"} kind
 */
export const badge = (label, kind = "") => h("span", { class: `badge ${kind}` }, label);

/**
 * On a phone each row becomes a block, with its cells labelled.
 * @param {string[]} columns
 * @param {Child[][]} rows
 */
export function table(columns, rows) {
  /** @param {Child[]} cells */
  const row = (cells) =>
    h("tr", {}, ...cells.map((cell, index) => h("td", { "data-label": columns[index] }, cell)));
  const head = h("tr", {}, ...columns.map((column) => h(column ? "th" : "td", {}, column)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, ...rows.map(row)));
}

/** @param {string} text */
export function copyable(text, label = "Copy") {
  const copy = iconButton("copy", label, async () => {
    await navigator.clipboard.writeText(text);
    copy.classList.add("copied");
    setTimeout(() => copy.classList.remove("copied"), 1500);
  });
  return h("div", { class: "copyable" }, h("code", {}, text), copy);
}

/**
 * A region that loads its own content, and offers to try again if that fails.
 * @param {(reload: () => Promise<void>) => Promise<Child[]>} load
 */
export function region(load) {
  const element = h("div", { class: "stack" }, loading());
  const reload = async () => {
    try {
      fill(element, ...(await load(reload)));
    } catch (error) {
      fill(element, failure(error, reload));
    }
  };
  reload();
  return { element, reload };
}

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export function failure(error, retry) {
  const element = blank("alert", "This could not be loaded", explain(error));
  element.append(button("Try again", retry));
  return element;
}

/**
 * @param {string} label
 * @param {(text: string) => void} onChange Gets the text in lower case.
 */
export function filterBox(label, onChange) {
  const input = h("input", { type: "search", placeholder: label, "aria-label": label });
  input.oninput = () => onChange(input.value.trim().normalize().toLowerCase());
  return { element: h("div", { class: "filter" }, icon("search"), input), input };
}

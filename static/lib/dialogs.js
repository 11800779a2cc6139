import { h } from "./dom.js";
import { button, form, iconButton, submit } from "./widgets.js";

/** @typedef {import("./dom.js").Child} Child */

/**
 * @param {string} title
 * @param {...Child} content
 */
export function openDialog(title, ...content) {
  const dialog = h("dialog", { "aria-label": title });
  dialog.onclose = () => dialog.remove();
  const close = iconButton("close", "Close", () => dialog.close());
  // Last in order, so that the focus starts in the content.
  dialog.append(h("h2", {}, title), ...content.flatMap((child) => child || []), close);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * @param {HTMLDialogElement} dialog
 * @returns {Promise<string>} Its return value.
 */
export const closed = (dialog) =>
  new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue)));

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/**
 * A dialog that stays open, showing the reason, for as long as its action fails.
 * @param {{title: string, verb: string, danger?: boolean}} words
 * @param {Child[]} fields
 * @param {() => unknown} action
 * @returns {Promise<boolean>} Whether the action was carried out.
 */
export function ask({ title, verb, danger }, fields, action) {
  const confirm = async () => {
    await action();
    dialog.close("done");
  };
  const cancel = button("Cancel", () => dialog.close());
  const dialog = openDialog(
    title,
    form(confirm, fields, cancel, submit(verb, danger ? "danger" : "primary")),
  );
  return closed(dialog).then((value) => value === "done");
}

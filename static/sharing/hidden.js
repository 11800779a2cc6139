// Hiding what others share, and showing it again.

import { call } from "../lib/api.js";
import { url } from "../lib/dav.js";
import { closed, openDialog } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { button, region } from "../lib/widgets.js";

/** @returns {Promise<string[]>} Paths below the shared folder. */
export const hiddenShares = () => call("GET", "hidden");

/** @param {import("../lib/dav.js").Entry[]} entries Shares, or sharers' folders. */
export async function hide(entries) {
  for (const { path } of entries) await call("POST", `hidden${url(path.slice(1))}`);
}

/** Resolves when the dialog closes. */
export function showHidden() {
  const list = region(async (reload) => {
    /** @param {string} share */
    const line = (share) => {
      const show = () => call("DELETE", `hidden${url(share.split("/"))}`).then(reload);
      return h("li", {}, h("span", {}, share), button("Show again", show, { kind: "quiet" }));
    };
    const shares = await hiddenShares();
    return [shares.length > 0 ? h("ul", { class: "lines" }, ...shares.map(line)) : "Nothing is hidden."];
  });
  return closed(openDialog("Hidden shares", list.element));
}

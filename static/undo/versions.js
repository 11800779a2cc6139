// The earlier versions of a file.

import { save } from "../browse/download.js";
import { variant } from "../files/destination.js";
import { about } from "../lib/about.js";
import { json, send } from "../lib/api.js";
import { href } from "../lib/dav.js";
import { closed, openDialog } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { duration, fieldDate, moment, size } from "../lib/format.js";
import { announce, button, iconButton, region } from "../lib/widgets.js";

/** @typedef {{id: string, size: number, modified: number | null, ended: number, by: string}} Version */

/**
 * Resolves when the dialog closes.
 * @param {import("../lib/dav.js").Entry} file
 */
export function versions(file) {
  /** @param {Version} version */
  const line = ({ id, modified, ended, by, ...version }) => {
    const query = (/** @type {string} */ key) => `${href(file.path)}?${key}=${encodeURIComponent(id)}`;
    const time = modified ?? ended;
    const restore = async () => {
      await send("POST", query("restore"));
      dialog.close();
      announce(`Restored “${file.name}” as of ${moment(time)}.`);
    };
    const details = `${size(version.size)}, replaced ${moment(ended)}${by ? ` by ${by}` : ""}`;
    return h(
      "li",
      {},
      h("span", {}, moment(time), h("small", {}, details)),
      iconButton("download", "Download", () => save(query("version"), variant(file, fieldDate(time)))),
      file.writable && button("Restore", restore),
    );
  };
  const list = region(async () => {
    const { kept_for } = await about(file.path);
    if (!kept_for) return [h("p", { class: "muted" }, "Earlier versions are not kept here.")];
    /** @type {Version[]} */
    const found = await json("GET", `${href(file.path)}?versions`);
    const rule = `What is replaced, also by a restore, is kept for up to ${duration(kept_for)}.`;
    return [
      found.length > 0 ? h("ul", { class: "lines" }, ...found.map(line)) : h("p", {}, "There are none yet."),
      h("p", { class: "muted" }, rule),
    ];
  });
  const dialog = openDialog(`Earlier versions of “${file.name}”`, list.element);
  return closed(dialog);
}

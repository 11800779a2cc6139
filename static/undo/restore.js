// Bringing things back from the Trash.

import { forEach } from "../files/actions.js";
import { folderChoice, nameIn, variant } from "../files/destination.js";
import { refusedWith } from "../lib/api.js";
import * as dav from "../lib/dav.js";
import { ask } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { described } from "../lib/format.js";
import { announce, checkField, field } from "../lib/widgets.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */
/** @typedef {import("../lib/api.js").User} User */

/** @param {Entry} entry */
export const oldPath = (entry) => entry.deleted?.from ?? [];

/**
 * @param {Entry[]} entries
 * @param {string[]} folder Where the first of them went.
 */
function report(entries, folder) {
  announce(
    `Restored ${described(entries)}.`,
    h("a", { class: "button", href: `#/files${dav.url(folder)}` }, "Show"),
  );
}

/**
 * Asks for a folder and, for a single entry, a name.
 * @param {User} user
 * @param {Entry[]} entries
 * @param {boolean} taken Whether something else has the old name.
 */
export async function restoreElsewhere(user, entries, taken = false) {
  const [first] = entries;
  const single = entries.length === 1;
  const { fields, target } = folderChoice(user, oldPath(first).slice(0, -1), []);
  const name = h("input", { required: true, value: taken ? variant(first, "restored") : first.name });
  const merge = h("input", { type: "checkbox" });
  merge.onchange = () => (name.value = merge.checked ? first.name : variant(first, "restored"));
  const restoreAll = forEach(entries, async (entry) => {
    const to = [...target(), single ? nameIn(name) : entry.name];
    // This fails for a file, which the folder would otherwise replace.
    if (merge.checked) await dav.list(to);
    await dav.carry("MOVE", entry.path, to, merge.checked);
  });
  const all = [
    taken && h("p", { class: "advice" }, "Its old name is taken. Choose another name or another folder."),
    single && field("Name", name),
    taken && first.folder && checkField("Merge with that folder, replacing files of the same name", merge),
    ...fields,
  ];
  const done = await ask({ title: `Restore ${described(entries)}`, verb: "Restore here" }, all, restoreAll);
  if (done) report(entries, target());
  return done;
}

/**
 * To their old places. It asks about each whose name is taken.
 * @param {User} user
 * @param {Entry[]} entries
 */
export async function restore(user, entries) {
  /** @type {Record<"restored" | "taken", Entry[]>} */
  const { restored, taken } = { restored: [], taken: [] };
  const restoreAll = forEach(entries, async (entry) => {
    try {
      await dav.carry("MOVE", entry.path, oldPath(entry));
      restored.push(entry);
    } catch (error) {
      if (!refusedWith(error, 412)) throw error;
      taken.push(entry);
    }
  });
  try {
    await restoreAll();
  } finally {
    if (restored.length > 0) report(restored, oldPath(restored[0]).slice(0, -1));
    for (const entry of taken) if (!(await restoreElsewhere(user, [entry], true))) break;
  }
}

// Deleting, and taking that back straight away.

import { forEach } from "../files/actions.js";
import { about } from "../lib/about.js";
import * as dav from "../lib/dav.js";
import { ask } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { described, duration } from "../lib/format.js";
import { announce, button, clearNews } from "../lib/widgets.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */

/** The members of a folder nearly always fare alike, so a few speak for all. */
const MOST_ASKED = 10;

/** @param {Entry[]} entries */
async function fate(entries) {
  const answers = await Promise.all(entries.slice(0, MOST_ASKED).map(({ path }) => about(path)));
  const times = answers.map((answer) => answer.kept_for ?? 0);
  if (Math.max(...times) === 0) return "Nothing deleted here goes to the Trash. This cannot be undone.";
  if (Math.min(...times) === 0)
    return "Only some of these go to the Trash. For the others, this cannot be undone.";
  const subject = entries.length === 1 ? "It goes" : "They go";
  const promise = `${subject} to the Trash, and can be restored for up to ${duration(Math.min(...times))}.`;
  return `${promise} Editors’ temporary files, such as a new one that ends in .tmp or ~, are not kept.`;
}

/**
 * @param {Entry[]} entries
 * @param {(undoing: Promise<void>) => unknown} onUndo
 */
export async function remove(entries, onUndo) {
  const folders = entries.some((entry) => entry.folder) ? "A folder goes with everything in it. " : "";
  const warning = h("p", {}, folders, await fate(entries));
  /** @type {(Entry & {inTrash: string[]})[]} */
  const kept = [];
  /** @type {Entry[]} */
  const lost = [];
  const removeAll = forEach(entries, async (entry) => {
    const inTrash = await dav.remove(entry.path);
    if (inTrash) kept.push({ ...entry, inTrash });
    else lost.push(entry);
  });
  await ask({ title: `Delete ${described(entries)}?`, verb: "Delete", danger: true }, [warning], removeAll);
  const undo = () => {
    clearNews();
    return onUndo(forEach(kept, ({ inTrash, path }) => dav.carry("MOVE", inTrash, path))());
  };
  const news = [
    kept.length > 0 && `Moved ${described(kept)} to the Trash.`,
    lost.length > 0 && `Deleted ${described(lost)} for good.`,
  ].filter(Boolean);
  if (news.length > 0) announce(news.join(" "), kept.length > 0 && button("Undo", undo));
}

// What can be done with files. Each resolves once its dialog has closed.

import { explain, refusedWith } from "../lib/api.js";
import * as dav from "../lib/dav.js";
import { ask } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { described } from "../lib/format.js";
import { field } from "../lib/widgets.js";
import { enqueue } from "../uploads/queue.js";
import { folderChoice, nameIn, stemOf, variant } from "./destination.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */
/** @typedef {import("../lib/api.js").User} User */

const MOST_COPIES = 100;

/**
 * An action over several entries. It goes on past those that fail, and a second run tries only them.
 * @template {{name: string}} E
 * @param {E[]} entries
 * @param {(entry: E) => Promise<unknown>} action
 */
export function forEach(entries, action) {
  const left = new Set(entries);
  return async () => {
    const reasons = [];
    for (const entry of left) {
      try {
        await action(entry);
        left.delete(entry);
      } catch (error) {
        reasons.push(`“${entry.name}”: ${explain(error)}`);
      }
    }
    if (reasons.length > 0)
      throw new Error(reasons.length > 1 ? `${reasons[0]} ${reasons.length - 1} more failed.` : reasons[0]);
  };
}

/** @param {string[]} parent */
export function newFolder(parent) {
  const name = h("input", { required: true });
  return ask({ title: "New folder", verb: "Create" }, [field("Name", name)], async () => {
    try {
      await dav.makeFolder([...parent, nameIn(name)]);
    } catch (error) {
      throw refusedWith(error, 405) ? new Error("that name is taken") : error;
    }
  });
}

/** @param {Entry} entry */
export function rename(entry) {
  const name = h("input", { required: true, value: entry.name });
  const apply = () =>
    name.value === entry.name || dav.carry("MOVE", entry.path, entry.path.with(-1, nameIn(name)));
  const done = ask(
    { title: `Rename ${described([entry])}`, verb: "Rename" },
    [field("New name", name)],
    apply,
  );
  name.setSelectionRange(0, stemOf(entry).length);
  return done;
}

/**
 * @param {User} user
 * @param {Entry[]} entries All of one folder.
 */
export function move(user, entries) {
  const source = entries[0].path.slice(0, -1);
  const { fields, target } = folderChoice(user, source, entries);
  const moveAll = forEach(entries, (entry) => dav.carry("MOVE", entry.path, [...target(), entry.name]));
  return ask({ title: `Move ${described(entries)}`, verb: "Move here" }, fields, () => {
    if (dav.url(target()) === dav.url(source)) throw new Error("choose another folder first");
    return moveAll();
  });
}

/**
 * Under the first free name.
 * @param {Entry} entry
 * @param {string[]} folder
 */
async function copyInto(entry, folder) {
  const beside = dav.url(folder) === dav.url(entry.path.slice(0, -1));
  for (let number = beside ? 1 : 0; ; number++) {
    const name = number === 0 ? entry.name : variant(entry, number === 1 ? "copy" : `copy ${number}`);
    try {
      return await dav.carry("COPY", entry.path, [...folder, name]);
    } catch (error) {
      if (!refusedWith(error, 412) || number === MOST_COPIES) throw error;
    }
  }
}

/**
 * @param {User} user
 * @param {Entry[]} entries All of one folder.
 */
export function copy(user, entries) {
  const { fields, target } = folderChoice(user, entries[0].path.slice(0, -1), entries);
  const copyAll = forEach(entries, (entry) => copyInto(entry, target()));
  return ask({ title: `Copy ${described(entries)}`, verb: "Copy here" }, fields, copyAll);
}

/** @param {Entry} entry */
export function replace(entry) {
  const input = h("input", { type: "file", required: true });
  const fields = [field("New content", input, "The file keeps its name, and stays shared.")];
  return ask({ title: `Replace ${described([entry])}`, verb: "Replace" }, fields, () => {
    for (const file of input.files ?? []) enqueue({ path: entry.path, file, mode: "replace" });
  });
}

/** @param {Entry} entry */
export function unlock(entry) {
  const warning = h("p", {}, `It is locked by ${entry.lockedBy}, whose unsaved changes may then be refused.`);
  return ask({ title: `Unlock “${entry.name}”?`, verb: "Unlock", danger: true }, [warning], () =>
    dav.unlock(entry.path),
  );
}

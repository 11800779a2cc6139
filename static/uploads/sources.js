// Where uploads come from: the browser's pickers, and drops on the page.

import { h } from "../lib/dom.js";
import { complain } from "../lib/widgets.js";

/** @typedef {{path: string[], file: File | null}} Item A folder has no file, and comes before its members. */

/**
 * @param {FileSystemEntry} entry
 * @param {string[]} parent
 * @param {Item[]} items
 */
async function collect(entry, parent, items) {
  const path = [...parent, entry.name];
  if (entry.isFile) {
    const file = await new Promise((resolve, reject) =>
      /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject),
    );
    items.push({ path, file });
    return;
  }
  items.push({ path, file: null });
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) return;
    for (const member of batch) await collect(member, path, items);
  }
}

/** @param {DataTransfer} transfer */
async function droppedItems(transfer) {
  // The browser empties the transfer at the first await.
  const tops = [...transfer.items].map((item) => ({
    entry: item.webkitGetAsEntry(),
    file: item.getAsFile(),
  }));
  /** @type {Item[]} */
  const items = [];
  for (const { entry, file } of tops) {
    if (entry) await collect(entry, [], items);
    else if (file) items.push({ path: [file.name], file });
  }
  return items;
}

/**
 * @param {HTMLElement} element
 * @param {() => boolean} welcome
 * @param {(items: Item[]) => Promise<void>} take
 */
export function acceptDrops(element, welcome, take) {
  element.ondragover = ({ dataTransfer }) => {
    element.classList.toggle("dropping", welcome() && dataTransfer?.types.includes("Files") === true);
  };
  element.ondragleave = () => element.classList.remove("dropping");
  element.ondrop = ({ dataTransfer }) => {
    element.classList.remove("dropping");
    if (!dataTransfer?.types.includes("Files")) return;
    if (welcome()) droppedItems(dataTransfer).then(take).catch(complain);
    else complain("you cannot upload to this folder");
  };
}

/**
 * A hidden field, whose `click` opens the browser's picker.
 * @param {"files" | "folder"} kind
 * @param {(items: Item[]) => Promise<void>} take
 */
export function picker(kind, take) {
  const input = h("input", {
    type: "file",
    hidden: true,
    [kind === "files" ? "multiple" : "webkitdirectory"]: true,
  });
  input.onchange = () => {
    /** @type {Map<string, Item>} */
    const items = new Map();
    for (const file of input.files ?? []) {
      const names = (file.webkitRelativePath || file.name).split("/");
      for (let depth = 1; depth <= names.length; depth++) {
        const path = names.slice(0, depth);
        items.set(path.join("/"), { path, file: depth === names.length ? file : null });
      }
    }
    input.value = "";
    take([...items.values()]).catch(complain);
  };
  return input;
}

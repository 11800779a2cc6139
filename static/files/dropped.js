// Reads what was dropped on the page, folders included.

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
export async function droppedItems(transfer) {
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

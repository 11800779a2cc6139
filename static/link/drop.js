// What a drop link shows.

import { fill, h } from "../lib/dom.js";
import { size } from "../lib/format.js";
import { blank, button } from "../lib/widgets.js";
import { enqueue, uploadWatcher } from "../uploads/queue.js";
import { acceptDrops, picker } from "../uploads/sources.js";

/** @typedef {import("./main.js").Info} Info */

/**
 * @param {string[]} root
 * @param {string} lead
 * @param {Info} info
 * @param {() => Promise<Info>} askInfo
 */
export function dropBox(root, lead, info, askInfo) {
  /** @param {import("../uploads/sources.js").Item[]} items */
  const take = async (items) => {
    if (items.some(({ file }) => !file))
      throw new Error("this link takes no folders. Send the files, or a ZIP file");
    for (const { path, file } of items) if (file) enqueue({ path: [...root, ...path], file, mode: "drop" });
  };
  const input = picker("files", take);
  const room = h("p");
  /** @param {Info} info */
  const showRoom = (info) => fill(room, info.room !== null && `This link takes up to ${size(info.room)}.`);
  showRoom(info);
  uploadWatcher.notify = () => room.isConnected && askInfo().then(showRoom, () => {});
  const target = blank("upload", "Drop files here");
  target.classList.add("target");
  target.append(
    button("Choose files", () => input.click(), { kind: "primary" }),
    input,
    room,
  );
  acceptDrops(target, () => true, take);
  return [h("p", { class: "muted" }, `${lead} This link does not show what is in the folder.`), target];
}

// What a reading link shows.

import { downloadEach } from "../browse/download.js";
import { FolderView } from "../browse/view.js";
import { folderHref } from "../lib/dav.js";
import { openDialog } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { button, copyable } from "../lib/widgets.js";

/** @type {import("../browse/list.js").Host["order"]} */
const order = { column: "name", direction: 1 };

/** @param {string[]} root */
function showMountHint(root) {
  openDialog(
    "Open as a drive",
    h("p", {}, "Give this address to a WebDAV client, such as rclone."),
    copyable(location.origin + folderHref(root), "Copy address"),
    h("small", {}, "If it asks, the user name is “link” and the password is that of this link."),
  );
}

/**
 * @param {string[]} root
 * @param {import("./main.js").Info} info
 * @param {string} address
 */
export function readingPage(root, { name, folder }, address) {
  const tree = { title: name, hash: "#", root, order };
  const view = new FolderView(tree, address || (folder ? "" : `?show=${encodeURIComponent(name)}`));
  view.folderTools = (shown) => [
    button("Open as a drive", () => showMountHint(root), { icon: "connect" }),
    button(folder ? "Download all" : "Download file", () => downloadEach(folder ? [shown] : view.members), {
      icon: "download",
      kind: "primary",
    }),
  ];
  view.load();
  return view.element;
}

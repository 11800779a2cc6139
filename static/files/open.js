// An address that one person sends another. Each has the thing at a path of their own.

import { call, refusedWith } from "../lib/api.js";
import { fromPlain, url } from "../lib/dav.js";
import { h } from "../lib/dom.js";
import { blank, heading, loading, region } from "../lib/widgets.js";

/**
 * @param {import("../lib/api.js").User} user
 * @param {string} address
 */
export function openPage(user, address) {
  const { element } = region(async () => {
    try {
      // Resolved by itself first, so that no ".." leads to another call.
      const { pathname, search } = new URL(`${location.origin}${address}`);
      const found = await call("GET", `locate${pathname}${search}`);
      const path = fromPlain(found.path);
      const file = found.folder ? "" : `?show=${encodeURIComponent(path.pop() ?? "")}`;
      if (element.isConnected) location.replace(`#/files${url(path)}${file}`);
      return [loading()];
    } catch (error) {
      if (!refusedWith(error, 403, 404)) throw error;
      const advice = `It was moved or deleted, or it is not shared with ${user.address}. Ask whoever sent the address. `;
      return [
        blank("search", "This is not open to you", advice, h("a", { href: "#/files" }, "Go to your files")),
      ];
    }
  });
  return [heading("Files", ""), element];
}

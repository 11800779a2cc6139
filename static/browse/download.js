import { folderHref, href } from "../lib/dav.js";
import { h } from "../lib/dom.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */

/** Proxies refuse a request line of more than about 8 KiB. */
const LONGEST_URL = 7000;

/**
 * @param {string} address
 * @param {string} name If empty, the server names the file.
 */
export const save = (address, name = "") => h("a", { href: address, download: name }).click();

/** @param {string[]} path */
const zipUrl = (path) => `${folderHref(path)}?download=zip`;

/**
 * One by one, and a folder as a ZIP file.
 * @param {Entry[]} entries
 */
export async function downloadEach(entries) {
  for (const { folder, path, name } of entries) {
    if (folder) save(zipUrl(path));
    else save(href(path), name);
    // Browsers drop downloads that start too close together.
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
}

/**
 * Several as one ZIP file.
 * @param {Entry[]} chosen
 * @param {Entry[]} members All of their folder.
 */
export function downloadTogether(chosen, members) {
  if (chosen.length === 1) return downloadEach(chosen);
  const wanted = new Set(chosen);
  /** @type {(key: string, entries: Entry[]) => string} */
  const query = (key, entries) => entries.map(({ name }) => `&${key}=${encodeURIComponent(name)}`).join("");
  const only = query("name", chosen);
  const except = query(
    "except",
    members.filter((member) => !wanted.has(member)),
  );
  const address = zipUrl(chosen[0].path.slice(0, -1)) + (except.length < only.length ? except : only);
  if (address.length > LONGEST_URL)
    throw new Error("that is too many names for one download. Select fewer, or download the whole folder");
  return save(address);
}

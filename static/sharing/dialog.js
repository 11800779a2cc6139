// The Share dialog, and the address to send.

import { about } from "../lib/about.js";
import { BASE, refusedWith } from "../lib/api.js";
import { url } from "../lib/dav.js";
import { closed, openDialog } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { announce, copyable, region } from "../lib/widgets.js";
import { linkSection } from "./links.js";
import { peopleSection } from "./people.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */

/** @param {string} address */
const addressParts = (address) => [
  copyable(address, "Copy address"),
  h("small", {}, "It opens only for people who have access. fedav sends them no mail, so pass it on."),
];

/** @param {Entry} entry */
export async function copyAddress({ path, name }) {
  const { address } = await about(path).catch((error) => {
    if (!refusedWith(error, 404)) throw error;
    return { address: `${location.origin}${BASE}/#/files${url(path)}` };
  });
  try {
    await navigator.clipboard.writeText(address);
    announce("Copied the address. It opens only for people who have access.");
  } catch {
    // Some browsers allow it only straight after a click.
    openDialog(`The address of “${name}”`, ...addressParts(address));
  }
}

/**
 * Resolves when the dialog closes.
 * @param {Entry} entry
 */
export function share(entry) {
  const rest = region(async () => {
    const { address, may_link } = await about(entry.path);
    return [
      h("section", {}, h("h3", {}, "Address to send"), ...addressParts(address)),
      may_link && linkSection(entry),
    ];
  });
  return closed(openDialog(`Share “${entry.name}”`, ...peopleSection(entry.path), rest.element));
}

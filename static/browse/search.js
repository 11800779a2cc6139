import { Refused, send } from "../lib/api.js";
import { folderHref, fromPlain } from "../lib/dav.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */

/**
 * Finds names in a folder and all below it.
 * @param {string[]} folder
 * @param {string} words
 * @param {AbortSignal} signal
 * @param {(entries: Entry[]) => void} onFound Gets the matches as they come.
 * @returns {Promise<boolean>} Whether the server stopped before it had found all.
 */
export async function search(folder, words, signal, onFound) {
  let taken = 0;
  /** @type {boolean | undefined} */
  let more;
  /** @param {string} text */
  const onText = (text) => {
    const end = text.lastIndexOf("\n") + 1;
    const lines = text
      .slice(taken, end)
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line));
    taken = end;
    if (lines.at(-1)?.end) more = lines.pop().more;
    const rights = { lockedBy: null, writable: false, managed: false };
    const entries = lines.map((match) => {
      const path = fromPlain(match.path);
      return { ...match, ...rights, path, name: path.at(-1) };
    });
    if (entries.length > 0) onFound(entries);
  };
  const reply = await send("GET", `${folderHref(folder)}?search=${encodeURIComponent(words)}`, {
    signal,
    onText,
  });
  onText(reply.responseText);
  if (more === undefined) throw new Refused(0, "the search broke off");
  return more;
}

// Marks in the list: what the user shares, and shares to them that this browser has not shown yet.

import { mark } from "../browse/list.js";
import { call } from "../lib/api.js";
import { plain } from "../lib/dav.js";
import { fill } from "../lib/dom.js";
import { hasPassed } from "../lib/format.js";
import { recall, remember } from "../lib/memory.js";
import { badge } from "../lib/widgets.js";
import { allLinks } from "./links.js";

/** @typedef {import("../lib/api.js").User} User */
/** @typedef {{path: string, subject: string, right: string, ends: number | null}} Grant */

export const newsBadge = badge("", "good");

/** @returns {Promise<(Grant & import("../lib/people.js").Known)[]>} */
export const allGrants = () => call("GET", "shares");

/** @type {(path: string, folder: string) => boolean} */
const within = (path, folder) => `${path}/`.startsWith(`${folder}/`);

/**
 * A share is seen once the folder that lists it, or one inside it, has been open.
 * @param {User} user
 * @param {string} open The folder that is open.
 * @returns {Promise<string[]>} The paths of those not seen before.
 */
export async function newShares(user, open = "") {
  /** @type {{path: string, created: number}[] | null} */
  const shares = await call("GET", "shared-with-me").catch(() => null);
  if (!shares) return [];
  const key = `fedav-seen ${user.id}`;
  const before = recall(key);
  const fresh = shares.filter(({ path }) => !before[path]).map(({ path }) => path);
  const seen = shares.filter(
    ({ path }) => before[path] || path.replace(/\/[^/]*$/, "") === open || within(open, path),
  );
  remember(
    key,
    seen.map(({ path }) => [path, true]),
  );
  fill(newsBadge, seen.length < shares.length && `${shares.length - seen.length} new`);
  return fresh;
}

/**
 * A folder is still shown if its marks cannot be had.
 * @param {User} user
 * @param {string[]} folder
 */
export async function shareMarks(user, folder) {
  /** @param {Promise<{path: string, ends: number | null}[]>} rows */
  const paths = async (rows) =>
    new Set((await rows.catch(() => [])).filter(({ ends }) => !hasPassed(ends)).map(({ path }) => path));
  const [shared, linked, fresh] = await Promise.all([
    paths(allGrants()),
    paths(allLinks()),
    newShares(user, plain(folder)),
  ]);
  return (/** @type {import("../lib/dav.js").Entry} */ entry) => {
    const path = plain(entry.path);
    return [
      shared.has(path) && mark("groups", "Shared with people"),
      linked.has(path) && mark("link", "Shared by link"),
      fresh.some((share) => within(share, path)) && badge("new", "good"),
    ];
  };
}

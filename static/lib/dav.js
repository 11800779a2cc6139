// The WebDAV requests behind the pages that show files. A path is a list of names.

import { BASE, Refused, refusedWith, send } from "./api.js";
import { count } from "./format.js";

/**
 * @typedef {object} Entry
 * @property {string[]} path
 * @property {string} name
 * @property {boolean} folder
 * @property {number} size
 * @property {number | null} modified Seconds since 1970.
 * @property {string | null} lockedBy
 * @property {boolean} writable
 * @property {boolean} managed
 * @property {{from: string[], at: number, by: string}} [deleted] Only in the Trash.
 * @property {string} [note] Shown under the name.
 */

/** What fedav shows for a time that it does not know. */
const UNKNOWN_TIME = Date.UTC(2000, 0) / 1000;
const ENTRY = `<resourcetype/><getcontentlength/><getlastmodified/><current-user-privilege-set/>
  <lock-holder xmlns="urn:fedav:"/>`;
export const DELETION = ["from", "at", "by"].map((name) => `<deleted-${name} xmlns="urn:fedav:"/>`).join("");

/** @param {string[]} path As it stands after a # and in the JSON calls' addresses. */
export const url = (path) => `/${path.map(encodeURIComponent).join("/")}`;

/** @param {string[]} path Where the server has it. */
export const href = (path) => BASE + url(path);

/** @param {string[]} path */
export const folderHref = (path) => href([...path, ""]);

/** @param {string[]} path As people read it, and as the JSON calls write it. */
export const plain = (path) => `/${path.join("/")}`;

/** @param {string} text */
export const fromPlain = (text) => text.split("/").filter(Boolean);

/** @param {string} encoded */
export const pathOf = (encoded) => fromPlain(encoded).map(decodeURIComponent);

/** @param {string} address */
const pathOfHref = (address) => pathOf(address.slice(BASE.length));

/**
 * @param {string[]} path
 * @param {string} depth
 * @param {string} properties
 * @returns {Promise<{href: string, found: Map<string, Element>}[]>}
 */
async function propfind(path, depth, properties) {
  const body = `<propfind xmlns="DAV:"><prop>${properties}</prop></propfind>`;
  const reply = await send("PROPFIND", href(path), {
    headers: { Depth: depth, "Content-Type": "text/xml" },
    body,
  });
  if (!reply.responseXML) throw new Refused(0, "the listing broke off");
  return children(reply.responseXML.documentElement, "response").map((response) => {
    const succeeded = children(response, "propstat").filter((part) => text(part, "status").includes(" 200"));
    const values = succeeded.flatMap((part) => children(part, "prop")).flatMap((prop) => children(prop));
    return { href: text(response, "href"), found: new Map(values.map((value) => [value.localName, value])) };
  });
}

/**
 * @param {Element | undefined} parent
 * @param {string} [name]
 */
function children(parent, name) {
  const found = [];
  for (let child = parent?.firstElementChild; child; child = child.nextElementSibling) {
    if (!name || child.localName === name) found.push(child);
  }
  return found;
}

/**
 * @param {Element} parent
 * @param {string} name
 */
function text(parent, name) {
  return children(parent, name)[0]?.textContent ?? "";
}

/**
 * @param {{href: string, found: Map<string, Element>}} response
 * @returns {Entry}
 */
function toEntry({ href: address, found }) {
  const path = pathOfHref(address);
  const modified = Date.parse(found.get("getlastmodified")?.textContent ?? "") / 1000;
  const privileges = children(found.get("current-user-privilege-set")).map(
    (one) => one.firstElementChild?.localName,
  );
  const [from, at, by] = ["from", "at", "by"].map((name) => found.get(`deleted-${name}`)?.textContent ?? "");
  return {
    path,
    name: path.at(-1) ?? "",
    folder: children(found.get("resourcetype"), "collection").length > 0,
    size: Number(found.get("getcontentlength")?.textContent ?? 0),
    modified: modified === UNKNOWN_TIME ? null : modified || null,
    lockedBy: found.get("lock-holder")?.textContent || null,
    writable: privileges.includes("write"),
    managed: privileges.includes("write-acl"),
    deleted: from ? { from: fromPlain(from), at: Number(at), by } : undefined,
  };
}

/**
 * @param {string[]} path
 * @param {string} more Further properties to ask for.
 * @returns {Promise<{self: Entry, members: Entry[]}>}
 */
export async function list(path, more = "") {
  const entries = (await propfind(path, "1", ENTRY + more)).map(toEntry);
  const self = entries.find((entry) => entry.path.length === path.length);
  if (!self?.folder) throw new Refused(409, "this is a file, not a folder");
  return { self, members: entries.filter((entry) => entry !== self) };
}

/**
 * Null where there is no quota.
 * @param {string[]} path
 */
export async function quota(path) {
  const [{ found }] = await propfind(path, "0", "<quota-used-bytes/><quota-available-bytes/>");
  const [used, available] = ["used", "available"].map(
    (kind) => found.get(`quota-${kind}-bytes`)?.textContent,
  );
  return used && available ? { used: Number(used), available: Number(available) } : null;
}

/** @param {string[]} path */
export const makeFolder = (path) => send("MKCOL", href(path));

/**
 * @param {string[]} path
 * @returns {Promise<string[] | null>} Where it lies in the Trash, if it was kept.
 */
export async function remove(path) {
  const reply = await send("DELETE", href(path));
  requireWhole(reply);
  const kept = reply.getResponseHeader("X-Fedav-Trash");
  return kept ? pathOfHref(kept) : null;
}

/**
 * @param {"MOVE" | "COPY"} method
 * @param {string[]} from
 * @param {string[]} to
 */
export async function carry(method, from, to, overwrite = false) {
  const headers = { Destination: href(to), Overwrite: overwrite ? "T" : "F" };
  try {
    requireWhole(await send(method, href(from), { headers }));
  } catch (error) {
    throw refusedWith(error, 412) ? new Refused(412, "that name is taken") : error;
  }
}

/**
 * A 207 lists the members that failed.
 * @param {XMLHttpRequest} reply
 */
function requireWhole(reply) {
  if (reply.status !== 207) return;
  const failed = children(reply.responseXML?.documentElement, "response").map((one) =>
    pathOfHref(text(one, "href")),
  );
  throw new Refused(207, `it failed for ${count(failed.length, "item")}, such as ${failed[0]?.join("/")}`);
}

/**
 * Ends every lock that covers a file or folder, which takes the right to manage it.
 * @param {string[]} path
 */
export async function unlock(path) {
  const [{ found }] = await propfind(path, "0", "<lockdiscovery/>");
  for (const lock of children(found.get("lockdiscovery"))) {
    await send("UNLOCK", href(path), { headers: { "Lock-Token": `<${text(lock, "locktoken")}>` } });
  }
}

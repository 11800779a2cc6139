// What the browser remembers between visits. Its storage may be full or forbidden, and nothing depends on it.

import { BASE } from "./api.js";

/**
 * @param {string} key
 * @returns {Record<string, any>}
 */
export function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(key + BASE) ?? "{}");
  } catch {
    return {};
  }
}

/**
 * @param {string} key
 * @param {[name: string, value: unknown][]} entries
 */
export function remember(key, entries) {
  try {
    localStorage.setItem(key + BASE, JSON.stringify(Object.fromEntries(entries)));
  } catch {
    // It is then not remembered.
  }
}

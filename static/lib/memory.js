// What the browser remembers between visits. Its storage may be full or forbidden, and nothing depends on it.

/**
 * @param {string} key
 * @returns {Record<string, any>}
 */
export function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(key) ?? "{}");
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
    localStorage.setItem(key, JSON.stringify(Object.fromEntries(entries)));
  } catch {
    // It is then not remembered.
  }
}

import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { size } from "../lib/format.js";
import { badge, blank, button, heading, region, table } from "../lib/widgets.js";

/**
 * @typedef {object} Store
 * @property {string} path
 * @property {string} kind
 * @property {boolean} per_user
 * @property {number | null} quota
 * @property {string | null} error
 * @property {number} milliseconds
 */

/** @type {Record<string, string>} */
const KINDS = {
  s3: "S3",
  gs: "Google Cloud Storage",
  az: "Azure",
  file: "Local folder",
  "saml+https": "Federated",
};

/** @param {Store} store */
function row({ path, kind, per_user, quota, error, milliseconds }) {
  return [
    h("span", {}, h("strong", {}, path), " ", per_user && badge("homes")),
    KINDS[kind] ?? kind,
    quota === null ? "None" : `${size(quota)}${per_user ? " each" : ""}`,
    h(
      "span",
      {},
      error ? badge("failing", "bad") : badge("healthy", "good"),
      h("small", {}, error ?? `${milliseconds} ms`),
    ),
  ];
}

export function storesPage() {
  const list = region(async () => {
    /** @type {Store[]} */
    const stores = await call("GET", "admin/stores");
    if (stores.length === 0)
      return [blank("store", "No stores", "Add a [[mount]] to the configuration file.")];
    return [table(["Mount", "Kind", "Quota", "Health"], stores.map(row))];
  });
  return [
    heading("Stores", "Whether each store answers this node.", button("Check again", list.reload)),
    list.element,
  ];
}

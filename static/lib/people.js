// How a person is shown: by the name and institute that a login has verified, never by what was typed.

import { h } from "./dom.js";
import { badge } from "./widgets.js";

/** @typedef {{id: string, subject: string, name: string, institute: string}} Person */
/** @typedef {{person?: Person, waiting?: boolean}} Known */

/** @param {Person} person */
export const fullName = ({ id, name, institute }) => (name ? `${name} (${institute})` : id);

/**
 * @param {string} address
 * @param {Known} known
 * @param {...(string | number | false | null | undefined)} notes
 */
export function who(address, { person, waiting }, ...notes) {
  const title = person?.name ? fullName(person) : address;
  const small = [title !== address && address, waiting && "has not signed in yet", ...notes];
  const text = small.filter(Boolean).join(", ");
  return h("span", {}, title, " ", waiting && badge("waiting"), text && h("small", {}, text));
}

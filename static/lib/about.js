import { call } from "./api.js";
import { url } from "./dav.js";

/**
 * @typedef {object} About
 * @property {string} address It opens the thing for whoever may read it.
 * @property {boolean} may_link
 * @property {number | null} kept_for For how many seconds it is kept once it is deleted or replaced.
 */

/**
 * Refused with 404 for a folder that is in no store.
 * @param {string[]} path
 * @returns {Promise<About>}
 */
export const about = (path) => call("GET", `about${url(path)}`);

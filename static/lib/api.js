// Requests to fedav, with the session's CSRF token.

/**
 * @typedef {object} User
 * @property {string} id
 * @property {string} address The verified name to sign in with.
 * @property {string} name May be empty.
 * @property {string[]} identifiers
 * @property {string} idp
 * @property {number} trust
 * @property {boolean} mfa
 * @property {boolean} needs_mfa Whether a mount stays closed without a second factor.
 * @property {Record<string, string[]>} attributes
 * @property {number} session_ends
 * @property {number} attributes_end
 * @property {string} csrf_token
 * @property {boolean} admin
 * @property {boolean} creates_groups
 * @property {boolean} takes_passwords
 * @property {number} app_password_days
 * @property {string} shared_folder
 * @property {string | null} trash_folder Null if no mount keeps what is deleted.
 */

/**
 * @typedef {object} Options
 * @property {Record<string, string>} [headers]
 * @property {string | Blob} [body]
 * @property {AbortSignal} [signal]
 * @property {(sent: number) => void} [onProgress]
 * @property {(text: string) => void} [onText] Gets all of the reply that has come so far.
 */

/** The path below which fedav is served, without a final slash. */
export const BASE = new URL("../../..", import.meta.url).pathname.slice(0, -1);

let csrfToken = "";

export class Refused extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} reason
   * @param {XMLHttpRequest} [reply]
   */
  constructor(status, reason, reply) {
    super(reason);
    this.status = status;
    this.reply = reply;
  }
}

/**
 * @param {unknown} error
 * @param {...number} statuses
 */
export const refusedWith = (error, ...statuses) =>
  error instanceof Refused && statuses.includes(error.status);

/** Hears of every refusal, since one may mean that the session or the link has ended. */
export const refusalWatcher = { notify: /** @type {(status: number) => unknown} */ (() => {}) };

/**
 * An error's message, as a sentence.
 * @param {unknown} error
 */
export function explain(error) {
  const reason = error instanceof Error ? error.message : `${error}`;
  // A leading address or path keeps its spelling.
  return reason.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase()).replace(/[^.?]$/, "$&.");
}

/**
 * Uses XMLHttpRequest, because fetch reports no upload progress.
 * @param {string} method
 * @param {string} url
 * @param {Options} options
 * @returns {Promise<XMLHttpRequest>}
 */
export function send(method, url, { headers, body, signal, onProgress, onText } = {}) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open(method, url);
    for (const [name, value] of Object.entries(headers ?? {})) request.setRequestHeader(name, value);
    if (csrfToken) request.setRequestHeader("X-Fedav-Csrf", csrfToken);
    if (onText) request.onprogress = () => request.status < 300 && onText(request.responseText);
    if (onProgress) request.upload.onprogress = (event) => onProgress(event.loaded);
    signal?.addEventListener("abort", () => request.abort());
    request.onabort = () => reject(new Refused(0, "cancelled"));
    request.onerror = () => reject(new Refused(0, "the connection to the server failed"));
    request.onload = () => {
      if (request.status < 300) return resolve(request);
      refusalWatcher.notify(request.status);
      const plain = request.getResponseHeader("Content-Type")?.startsWith("text/plain");
      const fallback = request.status === 423 ? "it is locked" : `the server answered ${request.status}`;
      reject(new Refused(request.status, (plain && request.responseText.trim()) || fallback, request));
    };
    request.send(body);
  });
}

/**
 * @param {string} method
 * @param {string} name
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export function call(method, name, body) {
  const options = body && { headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return json(method, `${BASE}/.fedav/api/${name}`, options);
}

/**
 * For the JSON that a file, a folder or a link gives.
 * @param {string} method
 * @param {string} url
 * @param {Options} [options]
 * @returns {Promise<any>}
 */
export const json = async (method, url, options) =>
  JSON.parse((await send(method, url, options)).responseText || "null");

/** @returns {Promise<{origin: string, user: User | null}>} */
export async function loadSession() {
  const session = await call("GET", "session");
  csrfToken = session.user?.csrf_token ?? "";
  return session;
}

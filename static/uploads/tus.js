// Uploads that go on from where they broke, by tus 1.0.

import { Refused, refusedWith, send } from "../lib/api.js";
import { folderHref } from "../lib/dav.js";
import { base64 } from "../lib/format.js";
import { recall, remember } from "../lib/memory.js";

/**
 * @typedef {object} Options
 * @property {Record<string, string>} headers Those that a PUT would have.
 * @property {AbortSignal} signal
 * @property {(sent: number) => void} onProgress
 * @property {() => void} onPause
 */

const TUS = { "Tus-Resumable": "1.0.0" };
const LARGEST_PIECE = 16 << 20;
const SMALLEST_PIECE = 512 << 10;
/** Between tries that bring no progress. */
const PAUSES_IN_SECONDS = [1, 2, 4, 8, 15, 30, 60, 60, 60, 60];
const UNFINISHED = "fedav-uploads";
/** No server waits longer for a piece. */
const WEEK_MS = 7 * 86_400_000;

/**
 * @param {number} seconds
 * @param {AbortSignal} signal
 */
function pause(seconds, signal) {
  return new Promise((resolve) => {
    setTimeout(resolve, seconds * 1000);
    signal.addEventListener("abort", resolve);
    addEventListener("online", resolve, { once: true });
  });
}

class Transfer {
  #piece = LARGEST_PIECE;
  #offset = 0;
  /** Empty until the server has the upload. */
  #address = "";
  #path;
  #file;
  #options;
  #key;

  /**
   * @param {string[]} path
   * @param {File} file
   * @param {Options} options
   */
  constructor(path, file, options) {
    this.#path = path;
    this.#file = file;
    this.#options = options;
    // With the conditions, so that an upload which replaces a file goes on only after a new confirmation.
    this.#key = JSON.stringify([path, file.size, file.lastModified, options.headers]);
  }

  async run() {
    const { signal, onPause } = this.#options;
    for (let failures = 0, furthest = 0; ; failures++) {
      try {
        return await this.#attempt();
      } catch (error) {
        if (this.#offset > furthest) [failures, furthest] = [0, this.#offset];
        if (signal.aborted || refusedWith(error, 400, 404, 410, 412)) await this.#end();
        // A 409 passes if the server was still saving what came before a break.
        const passing =
          refusedWith(error, 0, 408, 429, 502, 503, 504) || (refusedWith(error, 409) && failures < 2);
        const tooLarge = refusedWith(error, 413) && this.#piece > SMALLEST_PIECE;
        if (signal.aborted) throw new Refused(0, "cancelled");
        if (!(passing || tooLarge) || failures >= PAUSES_IN_SECONDS.length) throw error;
        // A proxy may also hang up on a piece that is too large for it.
        if (tooLarge || failures > 1) this.#piece = Math.max(SMALLEST_PIECE, this.#piece / 2);
        if (tooLarge) continue;
        onPause();
        await pause(PAUSES_IN_SECONDS[failures], signal);
      }
    }
  }

  async #attempt() {
    const { signal, onProgress } = this.#options;
    if (this.#address) this.#offset = await this.#askOffset(this.#address);
    else if (!(await this.#takeUp()) && !(await this.#begin())) return false;
    while (this.#offset < this.#file.size) {
      this.#note(true);
      const start = this.#offset;
      const body = this.#file.slice(start, start + this.#piece);
      const headers = {
        ...TUS,
        "Upload-Offset": `${start}`,
        "Content-Type": "application/offset+octet-stream",
      };
      await send("PATCH", this.#address, {
        headers,
        body,
        signal,
        onProgress: (sent) => onProgress(start + sent),
      });
      this.#offset += body.size;
    }
    this.#note(false);
    return true;
  }

  /** @param {string} address */
  async #askOffset(address) {
    const reply = await send("HEAD", address, { headers: TUS, signal: this.#options.signal });
    return Number(reply.getResponseHeader("Upload-Offset"));
  }

  /** Whether an upload of this file from before a reload can go on. */
  async #takeUp() {
    const address = recall(UNFINISHED)[this.#key]?.address;
    if (!address) return false;
    try {
      const offset = await this.#askOffset(address);
      // The file of a finished one may have been deleted since.
      if (offset === this.#file.size) return false;
      [this.#address, this.#offset] = [address, offset];
      return true;
    } catch (error) {
      if (refusedWith(error, 403, 404, 410)) return false;
      throw error;
    }
  }

  /** Whether the server takes the upload. */
  async #begin() {
    const headers = {
      ...this.#options.headers,
      ...TUS,
      "Upload-Length": `${this.#file.size}`,
      "Upload-Metadata": `filename ${base64(this.#path.at(-1) ?? "")}`,
    };
    try {
      const reply = await send("POST", folderHref(this.#path.slice(0, -1)), {
        headers,
        signal: this.#options.signal,
      });
      this.#address = new URL(reply.getResponseHeader("Location") ?? "", location.href).pathname;
      return true;
    } catch (error) {
      // A PUT that replaces a file may fit where an upload does not.
      if (refusedWith(error, 403, 405, 507)) return false;
      throw error;
    }
  }

  /** Frees the upload's room. If that fails, it expires. */
  async #end() {
    this.#note(false);
    if (this.#address) await send("DELETE", this.#address, { headers: TUS }).catch(() => {});
  }

  /** @param {boolean} unfinished */
  #note(unfinished) {
    const notes = Object.entries(recall(UNFINISHED)).filter(
      ([key, { time }]) => key !== this.#key && time > Date.now() - WEEK_MS,
    );
    if (unfinished) notes.push([this.#key, { address: this.#address, time: Date.now() }]);
    remember(UNFINISHED, notes);
  }
}

/**
 * @param {string[]} path
 * @param {File} file
 * @param {Options} options
 * @returns {Promise<boolean>} False if the place takes no resumable upload, so that a PUT must do.
 */
export const sendResumably = (path, file, options) => new Transfer(path, file, options).run();

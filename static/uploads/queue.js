// The upload queue and its panel, which outlive the page that started them.

import { explain, refusedWith, send } from "../lib/api.js";
import { href, makeFolder } from "../lib/dav.js";
import { fill, h } from "../lib/dom.js";
import { count, size } from "../lib/format.js";
import { button, iconButton } from "../lib/widgets.js";
import { sendResumably } from "./tus.js";

/**
 * @typedef {object} Upload
 * @property {string[]} path
 * @property {File} file
 * @property {"new" | "replace" | "drop"} mode For a drop, the server picks a free name.
 */

const AT_ONCE = 3;
/** A smaller file is soon sent again, and a PUT saves it a request. */
const RESUMABLE_FROM = 8 << 20;

/** @type {Upload[]} */
const waiting = [];
/** @type {Set<AbortController>} */
const running = new Set();
let stored = 0;

const title = h("h2", { "aria-live": "polite" });
const lines = h("ul", { class: "lines" });
const cancelAll = button("Cancel all", cancelEverything, { kind: "quiet" });
const replaceAll = button("Replace all", replaceEverything, { kind: "quiet" });
const close = iconButton("close", "Close uploads", dismiss);
const panel = h(
  "section",
  { class: "card uploads", "aria-label": "Uploads" },
  h("header", {}, title, cancelAll, replaceAll, close),
  lines,
);

/** Tells the page shown that files have arrived. */
export const uploadWatcher = { notify: () => {} };

function cancelEverything() {
  waiting.length = 0;
  for (const upload of running) upload.abort();
}

const replaceButtons = () =>
  [...lines.querySelectorAll("button")].filter((one) => one.classList.contains("replace"));

function replaceEverything() {
  for (const replace of replaceButtons()) replace.click();
}

function dismiss() {
  stored = 0;
  fill(lines);
  panel.remove();
}

/**
 * Nothing is replaced unless the user says so.
 * @param {string[]} folder
 * @param {import("./sources.js").Item[]} items
 */
export async function upload(folder, items) {
  for (const { path, file } of items) {
    if (file) enqueue({ path: [...folder, ...path], file, mode: "new" });
    else await makeFolder([...folder, ...path]).catch(unlessPresent);
  }
  if (running.size === 0) uploadWatcher.notify();
}

/** @param {unknown} error */
function unlessPresent(error) {
  if (!refusedWith(error, 405)) throw error;
}

/** @param {Upload} upload */
export function enqueue(upload) {
  waiting.push(upload);
  if (!panel.isConnected) document.body.append(panel);
  advance();
}

function advance() {
  for (const upload of waiting.splice(0, AT_ONCE - running.size)) transfer(upload);
  const left = waiting.length + running.size;
  const failed = lines.children.length > 0 ? `, ${lines.children.length} not` : "";
  title.textContent =
    left > 0 ? `Uploading ${count(left, "file")}` : `${count(stored, "file")} uploaded${failed}`;
  cancelAll.hidden = left === 0;
  replaceAll.hidden = left > 0 || replaceButtons().length < 2;
  close.hidden = left > 0;
  onbeforeunload = left > 0 ? (event) => event.preventDefault() : null;
  if (left === 0) uploadWatcher.notify();
}

/** @param {Upload} upload */
async function transfer(upload) {
  const { path, file, mode } = upload;
  const control = new AbortController();
  const progress = h("progress", { max: file.size || 1, value: 0, "aria-label": file.name });
  const note = h("small", {}, size(file.size));
  const cancel = iconButton("close", `Cancel ${file.name}`, () => control.abort());
  const line = h("li", {}, h("span", {}, file.name, progress, note), cancel);
  /** @param {number} sent */
  const onProgress = (sent) => {
    progress.value = sent;
    note.textContent = `${size(sent)} of ${size(file.size)}`;
  };
  running.add(control);
  lines.prepend(line);
  try {
    const headers = {
      "X-OC-Mtime": `${Math.floor(file.lastModified / 1000)}`,
      ...(mode === "new" && { "If-None-Match": "*" }),
    };
    const options = { headers, signal: control.signal, onProgress };
    const onPause = () => (note.textContent = "Interrupted. Trying again…");
    const resumable = mode !== "drop" && file.size >= RESUMABLE_FROM;
    const sent = resumable && (await sendResumably(path, file, { ...options, onPause }));
    if (!sent) await send("PUT", href(path), { ...options, body: file });
    stored += 1;
    line.remove();
  } catch (error) {
    offerRetry(line, upload, error);
  }
  running.delete(control);
  advance();
}

/**
 * @param {HTMLElement} line
 * @param {Upload} upload
 * @param {unknown} error
 */
function offerRetry(line, upload, error) {
  const exists = refusedWith(error, 412);
  const retry = button(exists ? "Replace" : "Try again", () => {
    line.remove();
    enqueue({ ...upload, mode: exists ? "replace" : upload.mode });
  });
  retry.classList.toggle("replace", exists);
  const reason = h("small", { class: "failed" }, exists ? "A file of this name is there." : explain(error));
  fill(line, h("span", {}, upload.file.name, reason), retry);
}

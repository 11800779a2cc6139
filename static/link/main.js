// The page of someone who has a link, and no account.

import { BASE, Refused, json, refusalWatcher, refusedWith } from "../lib/api.js";
import { folderHref, fromPlain } from "../lib/dav.js";
import { closeDialogs } from "../lib/dialogs.js";
import { fill, h } from "../lib/dom.js";
import { base64, day } from "../lib/format.js";
import { brand, failure, field, form, submit } from "../lib/widgets.js";
import { dropBox } from "./drop.js";
import { readingPage } from "./read.js";

/** @typedef {{kind: "read" | "drop", name: string, folder: boolean, maker: string, ends: number, room: number | null}} Info */

const app = /** @type {HTMLElement} */ (document.getElementById("app"));
/** .fedav, links and the secret. */
const root = fromPlain(location.pathname.slice(BASE.length)).slice(0, 3);

/**
 * @param {Record<string, string>} [headers]
 * @returns {Promise<Info>}
 */
const askInfo = (headers) => json("GET", `${folderHref(root)}?info`, { headers });

/** @param {unknown} error */
const wantsPassword = (error) =>
  error instanceof Refused && error.reply?.getResponseHeader("X-Fedav-Link") === "password";

/**
 * @param {string} title
 * @param {...import("../lib/dom.js").Child} content
 */
function showCard(title, ...content) {
  document.title = `${title} · fedav`;
  fill(
    app,
    h("main", { class: "gate" }, h("div", { class: "card" }, brand(), h("h1", {}, title), ...content)),
  );
}

function askPassword() {
  const password = h("input", { type: "password", required: true, autocomplete: "off" });
  const unlock = () =>
    askInfo({ Authorization: `Basic ${base64(`link:${password.value}`)}` }).then(show, (error) => {
      if (refusedWith(error, 404)) return showRefusal(error);
      throw wantsPassword(error) ? new Error("that password is wrong") : error;
    });
  showCard("This link needs a password", form(unlock, [field("Password", password)], submit("Open")));
  password.focus();
}

/** @param {unknown} error */
function showRefusal(error) {
  onhashchange = null;
  closeDialogs();
  if (wantsPassword(error)) askPassword();
  else if (!refusedWith(error, 404)) showCard("Shared by link", failure(error, start));
  else
    showCard(
      "This link has ended",
      h("p", {}, "It has expired, was revoked or is mistyped. Ask its sender for a new one."),
    );
}

/** A refusal may mean that the link has ended. */
function watchRefusals() {
  refusalWatcher.notify = (status) => {
    if (status !== 403 && status !== 404) return;
    refusalWatcher.notify = () => {};
    askInfo().then(watchRefusals, showRefusal);
  };
}

/** @param {Info} info */
function show(info) {
  const lead = `Shared by ${info.maker} until ${day(info.ends)}.`;
  watchRefusals();
  if (info.kind === "drop")
    return showCard(`Send files to “${info.name}”`, ...dropBox(root, lead, info, askInfo));
  document.title = `${info.name} · fedav`;
  const main = h("main", { tabindex: -1 });
  fill(app, h("div", { class: "visit" }, h("header", {}, brand(), h("p", { class: "muted" }, lead)), main));
  const route = () => {
    closeDialogs();
    fill(main, readingPage(root, info, location.hash.slice(1)));
  };
  onhashchange = route;
  route();
}

const start = () => askInfo().then(show, showRefusal);

// A file dropped beside its target must not replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
start();

// Shows files without running them: SVG only as a picture, HTML only as text, PDF only in the browser's viewer.

import { send } from "../lib/api.js";
import { href } from "../lib/dav.js";
import { closed, openDialog } from "../lib/dialogs.js";
import { fill, h } from "../lib/dom.js";
import { size } from "../lib/format.js";
import { blank, button, iconButton, region } from "../lib/widgets.js";
import { downloadEach } from "./download.js";

/** @typedef {import("../lib/dav.js").Entry} Entry */

const MOST_TEXT = 256 << 10;
const ENDINGS = {
  img: "apng avif bmp gif ico jpeg jpg png svg webp",
  audio: "aac flac m4a mp3 oga ogg opus wav",
  video: "m4v mov mp4 ogv webm",
  pdf: "pdf",
  text: `bib c cc cfg conf cpp cs css csv diff f90 go h hpp htm html ini ipynb java jl js json log lua m md mjs org
    patch php pl py r rb rmd rs rst sh sql srt sty tex toml ts tsv txt xhtml xml yaml yml`,
};
const KINDS = new Map(
  Object.entries(ENDINGS).flatMap(([kind, endings]) => endings.split(/\s+/).map((ending) => [ending, kind])),
);

/** @param {Entry} entry One without an ending, such as README, is tried as text. */
function kindOf({ name }) {
  const dot = name.lastIndexOf(".");
  const kind = dot > 0 ? KINDS.get(name.slice(dot + 1).toLowerCase()) : "text";
  return kind === "pdf" && !navigator.pdfViewerEnabled ? undefined : kind;
}

/** @param {Entry} entry */
export const hasPreview = (entry) => !entry.folder && kindOf(entry) !== undefined;

/**
 * An address for each version. Chromium reuses a picture that a page has loaded before, and cuts a file that has
 * grown to the length of a range that it holds for the same address.
 * @param {Entry} entry
 */
const source = (entry) => `${href(entry.path)}?seen=${entry.modified}-${entry.size}`;

const noPreview = () => blank("file", "This file cannot be shown here", "Download it to open it.");

/** @param {Entry} entry */
async function text(entry) {
  if (entry.size === 0) return [blank("file", "This file is empty")];
  const { responseText } = await send("GET", source(entry), {
    headers: { Range: `bytes=0-${MOST_TEXT - 1}` },
  });
  if (responseText.includes("\0")) return [noPreview()];
  return [
    entry.size > MOST_TEXT && h("p", { class: "advice" }, `These are the first ${size(MOST_TEXT)}.`),
    h("pre", { tabindex: 0, role: "region", "aria-label": "Text" }, responseText),
  ];
}

/** @param {Entry} entry */
function content(entry) {
  const kind = kindOf(entry);
  if (kind === "text") return region(() => text(entry)).element;
  const src = source(entry);
  if (kind === "pdf") return h("iframe", { src: `${src}&preview`, title: entry.name });
  /** @param {{target: Element}} event */
  const onerror = ({ target }) => target.replaceWith(noPreview());
  if (kind === "img") return h("img", { src, alt: entry.name, onerror });
  if (kind === "audio" || kind === "video")
    return h(kind, { src, controls: true, preload: "metadata", onerror });
  return noPreview();
}

/**
 * @param {Entry} first
 * @param {Entry[]} entries Those to step through, with `first` among them.
 * @returns {Promise<Entry>} The one shown last.
 */
export async function preview(first, entries) {
  const files = entries.filter((entry) => entry === first || hasPreview(entry));
  let index = files.indexOf(first);
  const stage = h("div", { class: "stage" });
  const position = h("span", { role: "status" });
  /** @param {number} step */
  const go = (step) => {
    index = (index + step + files.length) % files.length;
    const file = files[index];
    if (stage.contains(document.activeElement)) download.focus();
    dialog.ariaLabel = file.name;
    dialog.querySelector("h2")?.replaceChildren(file.name);
    fill(position, `${index + 1} of ${files.length}`);
    fill(stage, content(file));
  };
  const download = button("Download", () => downloadEach([files[index]]), { icon: "download" });
  const steps = h(
    "div",
    { class: "value", hidden: files.length === 1 },
    iconButton("previous", "Previous", () => go(-1)),
    position,
    iconButton("next", "Next", () => go(1)),
  );
  const dialog = openDialog(first.name, stage, h("div", { class: "buttons" }, steps, download));
  dialog.classList.add("preview");
  dialog.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    // A player seeks with these keys, and the browser goes back with Alt.
    if (step && files.length > 1 && !event.altKey && !(event.target instanceof HTMLMediaElement)) go(step);
  };
  go(0);
  await closed(dialog);
  return files[index];
}

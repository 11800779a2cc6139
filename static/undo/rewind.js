// Putting a folder back as it was at a chosen time.

import { about } from "../lib/about.js";
import { explain, json } from "../lib/api.js";
import { folderHref } from "../lib/dav.js";
import { ask, closed, openDialog } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { count, duration, fieldTime, moment } from "../lib/format.js";
import { announce, checkField, field } from "../lib/widgets.js";

/** @typedef {{restored: number, moved_back: number, newer: number, failures: {path: string, reason: string}[]}} Outcome */

const MOST_FAILURES_SHOWN = 50;

/** @param {Outcome} outcome */
function failureList({ failures }) {
  const lines = failures
    .slice(0, MOST_FAILURES_SHOWN)
    .map(({ path, reason }) => h("li", {}, h("span", {}, path, h("small", {}, explain(reason)))));
  const lead = h("p", { class: "problem" }, `${count(failures.length, "item")} cannot be put back.`);
  return failures.length > 0 ? [lead, h("ul", { class: "lines" }, ...lines)] : [];
}

/**
 * @param {string} name
 * @param {number} time
 * @param {string} address
 * @param {Outcome} plan
 */
async function confirm(name, time, address, plan) {
  const keep = h("input", { type: "checkbox" });
  /** @type {(number: number, noun: string, words: string) => Node | false} */
  const line = (number, noun, words) =>
    number > 0 && h("li", {}, h("strong", {}, count(number, noun)), words);
  const fields = [
    h(
      "ul",
      { class: "steps" },
      line(plan.restored, "item", " changed or deleted since then will be restored."),
      line(plan.moved_back, "item", " moved or renamed since then will be moved back."),
      line(plan.newer, "newer file", " will go to the Trash."),
    ),
    plan.newer > 0 && checkField("Keep the newer files instead", keep),
    ...failureList(plan),
  ];
  let outcome = plan;
  const run = async () => (outcome = await json("POST", `${address}${keep.checked ? "&newer=keep" : ""}`));
  if (!(await ask({ title: `Put “${name}” back to ${moment(time)}?`, verb: "Put back" }, fields, run)))
    return;
  if (outcome.failures.length === 0) announce(`Put “${name}” back to ${moment(time)}.`);
  else await closed(openDialog(`“${name}” was put back in part`, ...failureList(outcome)));
}

/**
 * Shows what would change before anything does.
 * @param {import("../lib/dav.js").Entry} folder
 */
export async function rewind({ name, path }) {
  const { kept_for } = await about(path);
  if (!kept_for)
    throw new Error("nothing deleted or replaced is kept here, so this folder cannot be put back");
  const anHourAgo = Math.floor(Date.now() / 60_000 - 60) * 60;
  const input = h("input", { type: "datetime-local", required: true, step: 1, value: fieldTime(anHourAgo) });
  const hint = `Changes from then on are undone. They are kept for up to ${duration(kept_for)}.`;
  let next = async () => {};
  const look = async () => {
    const time = new Date(input.value).getTime() / 1000;
    const address = `${folderHref(path)}?as-of=${time}`;
    /** @type {Outcome} */
    const plan = await json("GET", address);
    if (plan.restored + plan.moved_back + plan.newer + plan.failures.length === 0)
      throw new Error("no change since then can be undone. Choose an earlier time");
    next = () => confirm(name, time, address, plan);
  };
  const words = { title: `Put “${name}” back as it was`, verb: "See what changes" };
  if (await ask(words, [field("Time", input, hint)], look)) await next();
}

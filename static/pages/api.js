// Shows the OpenAPI document: each call, and then each type.

import { h } from "../lib/dom.js";

/** @typedef {import("../lib/dom.js").Child} Child */
/** @typedef {Record<string, any>} Schema */

/**
 * A type on one line, with links to the named types in it.
 * @param {Schema} schema
 * @returns {Child[]}
 */
function typeOf(schema) {
  const choices = schema.anyOf ?? schema.allOf;
  if (choices) return choices.flatMap((/** @type {Schema} */ one) => [" | ", ...typeOf(one)]).slice(1);
  if (schema.$ref) {
    const name = schema.$ref.split("/").pop();
    return [h("a", { href: `#${name}` }, name)];
  }
  if (schema.items) return ["list of ", ...typeOf(schema.items)];
  if (schema.additionalProperties) return ["map to ", ...typeOf(schema.additionalProperties)];
  const values = "const" in schema ? [schema.const] : schema.enum;
  return [(values?.map(JSON.stringify) ?? [schema.type].flat()).join(" | ")];
}

/**
 * @param {string} label
 * @param {Schema} schema
 * @param {string} [note]
 */
const line = (label, schema, note) =>
  h("div", {}, h("code", {}, `${label}: `, ...typeOf(schema)), note && h("small", {}, note));

/**
 * An object's fields, or those of each of its forms.
 * @param {Schema} schema
 * @returns {Child[]}
 */
function fields(schema) {
  const { description, oneOf, properties, required } = schema;
  const about = description && h("p", { class: "muted" }, description);
  if (oneOf) return [about, ...oneOf.map((/** @type {Schema} */ form) => h("div", { class: "form" }, ...fields(form)))];
  if (!properties) return [about, h("code", {}, ...typeOf(schema))];
  const field = (/** @type {[string, Schema]} */ [name, type]) =>
    line(required?.includes(name) ? name : `${name}?`, type, type.description);
  const rest = (schema.$ref || schema.allOf) && line("and the fields of", schema);
  return [about, ...Object.entries(properties).map(field), rest];
}

/**
 * @param {string} title
 * @param {Schema} operation
 */
function call(title, { summary, parameters = [], requestBody, responses }) {
  const body = (/** @type {Schema} */ { content }) => content?.["application/json"].schema ?? { type: "no body" };
  return h(
    "section",
    { class: "card" },
    h("h3", {}, title),
    h("p", {}, summary),
    ...parameters.map((/** @type {Schema} */ it) => line(`?${it.name}`, it.schema, it.description)),
    requestBody && line("body", body(requestBody)),
    ...Object.entries(responses).map(([status, reply]) => line(status, body(reply))),
  );
}

const { info, paths, components } = await (await fetch("../openapi.json")).json();
const calls = Object.entries(paths).flatMap(([path, item]) =>
  Object.entries(item)
    .filter(([method]) => method !== "parameters")
    .map(([method, operation]) => call(`${method.toUpperCase()} ${path}`, operation)),
);
const types = Object.entries(components.schemas).map(([name, schema]) =>
  h("section", { class: "card", id: name }, h("h3", {}, name), ...fields(schema)),
);
document
  .querySelector("main")
  ?.append(h("p", {}, info.description), h("h2", {}, "Calls"), ...calls, h("h2", {}, "Types"), ...types);

import { call } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { badge, blank, button, filterBox, heading, region, table } from "../lib/widgets.js";
import { drawGraph, nodeNames } from "./trust-graph.js";

/** @typedef {import("./trust-graph.js").Graph} Graph */

const MOST_IDPS = 40;

/**
 * @param {import("./trust-graph.js").Idp} idp
 * @param {Map<string, string>} names
 */
function row(idp, names) {
  const meter = h("meter", { value: idp.value, "aria-hidden": "true" });
  const note = idp.reason ?? (idp.needs_dnssec && "Only where DNSSEC secures the domain");
  return [
    h("span", {}, h("strong", {}, idp.domains.join(", ")), h("small", {}, idp.entity_id)),
    h("span", { class: "value" }, meter, idp.value.toFixed(2)),
    idp.path.map((id) => names.get(id) ?? id).join(" → "),
    h(
      "span",
      {},
      idp.trusted ? badge("trusted", "good") : badge("refused", "bad"),
      note && h("small", {}, note),
    ),
  ];
}

/** @param {Graph} graph */
function explorer(graph) {
  const names = nodeNames(graph);
  const idps = graph.idps.toSorted((a, b) => b.value - a.value);
  const shown = h("div", { class: "stack" });
  const show = (filter = "") => {
    const found = idps.filter((idp) => `${idp.entity_id} ${idp.domains}`.toLowerCase().includes(filter));
    const first = found.slice(0, MOST_IDPS);
    if (first.length === 0)
      return fill(shown, blank("search", "No identity provider matches", "Try part of a domain."));
    fill(
      shown,
      h("div", { class: "card graph", tabindex: 0 }, drawGraph(graph, first)),
      table(
        ["Identity provider", "Value", "Path", "State"],
        first.map((idp) => row(idp, names)),
      ),
      h(
        "p",
        { class: "muted" },
        `${first.length} of ${count(idps.length, "identity provider")}. The least value that is trusted is ${graph.min_trust}.`,
      ),
    );
  };
  show();
  return [filterBox("Filter by domain", show).element, shown];
}

export function trustPage() {
  const list = region(async () => explorer(await call("GET", "admin/trust")));
  const lead = "Each identity provider's value, and the path of nodes that vouches for it.";
  return [heading("Trust", lead, button("Refresh", list.reload)), list.element];
}

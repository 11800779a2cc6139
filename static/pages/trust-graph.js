// Draws the paths from this node, on the left, to identity providers, on the right.

import { svg } from "../lib/dom.js";

/**
 * @typedef {object} Idp
 * @property {string} entity_id
 * @property {string[]} domains
 * @property {number} value
 * @property {boolean} trusted
 * @property {string | null} reason
 * @property {boolean} needs_dnssec
 * @property {string[]} path Node ids, from this node to the one that vouches.
 */

/**
 * @typedef {object} Graph
 * @property {string} self
 * @property {number} min_trust
 * @property {{id: string, name: string, value: number}[]} nodes
 * @property {{from: string, to: string, trust: number}[]} links
 * @property {Idp[]} idps
 */

/** @typedef {{x: number, y: number}} Point */

const BOX = { width: 200, height: 34 };
const STEP = { x: 280, y: 46 };
const LABEL_LENGTH = 20;

/** @param {Graph} graph */
export function nodeNames(graph) {
  return new Map(
    graph.nodes.map(({ id, name }) => [
      id,
      id === graph.self ? "This node" : name.replace(/^https?:\/\/|\/$/g, ""),
    ]),
  );
}

/**
 * Puts each node in the column of its distance, level with the providers behind it.
 * @param {Idp[]} idps
 */
function placeNodes(idps) {
  /** @type {Map<string, {hops: number, rows: number[]}>} */
  const uses = new Map();
  for (const [row, idp] of idps.entries()) {
    for (const [hops, id] of idp.path.entries()) {
      const use = uses.get(id) ?? { hops, rows: [] };
      uses.set(id, { hops: Math.max(hops, use.hops), rows: [...use.rows, row] });
    }
  }
  const wishes = [...uses].map(([id, { hops, rows }]) => ({
    id,
    hops,
    row: rows.reduce((a, b) => a + b) / rows.length,
  }));
  /** @type {number[]} */
  const firstFreeRow = [];
  /** @type {Map<string, Point>} */
  const places = new Map();
  for (const { id, hops, row } of wishes.sort((a, b) => a.row - b.row)) {
    const free = Math.max(row, firstFreeRow[hops] ?? 0);
    firstFreeRow[hops] = free + 1;
    places.set(id, { x: hops * STEP.x, y: free * STEP.y });
  }
  return places;
}

/**
 * @param {Point} at
 * @param {string} kind
 * @param {string} label
 * @param {number} value
 */
function box({ x, y }, kind, label, value) {
  const short = label.length > LABEL_LENGTH ? `${label.slice(0, LABEL_LENGTH - 1)}…` : label;
  return svg(
    "g",
    { class: kind, transform: `translate(${x} ${y})` },
    svg("title", {}, label),
    svg("rect", { ...BOX, rx: kind === "node" ? BOX.height / 2 : 6 }),
    svg("text", { x: 12, y: BOX.height / 2 }, short),
    svg("text", { x: BOX.width - 12, y: BOX.height / 2, class: "figure" }, value.toFixed(2)),
  );
}

/**
 * @param {Point} from
 * @param {Point} to
 * @param {string} [label]
 */
function edge(from, to, label) {
  const [start, middle] = [from.x + BOX.width, (from.x + BOX.width + to.x) / 2];
  const [y1, y2] = [from.y + BOX.height / 2, to.y + BOX.height / 2];
  const curve = svg("path", { d: `M${start} ${y1}C${middle} ${y1} ${middle} ${y2} ${to.x} ${y2}` });
  return svg("g", { class: "edge" }, curve, label && svg("text", { x: middle, y: (y1 + y2) / 2 }, label));
}

/**
 * @param {Graph} graph
 * @param {Idp[]} chosen
 */
export function drawGraph(graph, chosen) {
  // With the providers in the order of their paths, lines do not cross.
  const idps = chosen.toSorted((a, b) => a.path.join(" ").localeCompare(b.path.join(" ")));
  const places = placeNodes(idps);
  const names = nodeNames(graph);
  const links = graph.links.flatMap((link) => {
    const [from, to] = [places.get(link.from), places.get(link.to)];
    return from && to && from.x < to.x ? edge(from, to, `× ${link.trust}`) : [];
  });
  const nodes = graph.nodes.flatMap(({ id, value }) => {
    const at = places.get(id);
    return at ? box(at, "node", names.get(id) ?? id, value) : [];
  });
  const leaves = idps.map((idp, row) => {
    const voucher = places.get(idp.path.at(-1) ?? "");
    return { idp, voucher, x: (voucher?.x ?? 0) + STEP.x, y: row * STEP.y };
  });
  const points = [...places.values(), ...leaves];
  const width = Math.max(...points.map(({ x }) => x)) + BOX.width + 2;
  const height = Math.max(...points.map(({ y }) => y)) + BOX.height + 2;
  const drawing = svg(
    "svg",
    { viewBox: `-1 -1 ${width} ${height}`, role: "img", "aria-label": "The paths listed in the table below" },
    ...links,
    ...leaves.map((leaf) => leaf.voucher && edge(leaf.voucher, leaf)),
    ...nodes,
    ...leaves.map((leaf) =>
      box(leaf, leaf.idp.trusted ? "trusted" : "refused", leaf.idp.domains.join(", "), leaf.idp.value),
    ),
  );
  // It shrinks to fit for as long as it stays legible, and then scrolls.
  drawing.style.maxWidth = `${width}px`;
  drawing.style.minWidth = `${width * 0.75}px`;
  return drawing;
}

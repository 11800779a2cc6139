import { h } from "../lib/dom.js";
import { moment } from "../lib/format.js";
import { blank, heading } from "../lib/widgets.js";

/**
 * @param {string} title
 * @param {[string, string[]][]} rows
 */
function facts(title, rows) {
  const items = rows.map(([name, values]) =>
    h("div", {}, h("dt", {}, name), ...values.map((one) => h("dd", {}, one))),
  );
  // Nothing else on this page takes the focus, and the keyboard needs that to scroll.
  return h("section", { class: "card", tabindex: 0 }, h("h2", {}, title), h("dl", {}, ...items));
}

/** @param {import("../lib/api.js").User} user */
export function accountPage(user) {
  const attributes = Object.entries(user.attributes);
  return [
    heading(
      "My attributes",
      "What your institute said about you when you signed in. Access rules test these.",
    ),
    facts("Identity", [
      ["User id", [user.id]],
      ["Known as", [user.name, ...user.identifiers].filter(Boolean)],
      ["Identity provider", [user.idp]],
      ["Trust value", [user.trust.toFixed(2)]],
      ["Second factor", [user.mfa ? "Used" : "Not used"]],
      ["This session ends", [moment(user.session_ends)]],
    ]),
    attributes.length > 0
      ? facts("Attributes", attributes)
      : blank("user", "No attributes", "Your institute sent only your user id."),
  ];
}

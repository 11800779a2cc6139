// The page that lists all that the user shares.

import { call } from "../lib/api.js";
import { fromPlain, url } from "../lib/dav.js";
import { ask } from "../lib/dialogs.js";
import { h } from "../lib/dom.js";
import { day } from "../lib/format.js";
import { who } from "../lib/people.js";
import { blank, button, heading, region, table } from "../lib/widgets.js";
import { allLinks, linkSummary, revokeButton } from "./links.js";
import { allGrants } from "./marks.js";
import { RIGHTS, inWords } from "./people.js";

/** @param {string} path */
const item = (path) => h("a", { href: `#/open${url(fromPlain(path))}` }, path);

export function sharedPage() {
  const list = region(async (reload) => {
    const [grants, links] = await Promise.all([allGrants(), allLinks()]);
    if (grants.length + links.length === 0)
      return [blank("share", "You share nothing yet", "Select a file or folder in Files, and choose Share.")];
    const people = grants.map((grant) => {
      const { path, subject, right, ends } = grant;
      const revoke = async () => {
        const warning = h("p", {}, `This ends the share of ${path} with ${inWords(subject)}.`);
        const end = () => call("DELETE", `rules${url(fromPlain(path))}`, { subject });
        if (await ask({ title: "Revoke this share?", verb: "Revoke", danger: true }, [warning], end))
          await reload();
      };
      const may = h("span", {}, RIGHTS[right], ends !== null && h("small", {}, `until ${day(ends)}`));
      return [item(path), who(inWords(subject), grant), may, button("Revoke", revoke)];
    });
    const linked = links.map((link) => [item(link.path), linkSummary(link), revokeButton(link, reload)]);
    return [
      ...(people.length > 0
        ? [h("h2", {}, "With people"), table(["Item", "With", "Right", ""], people)]
        : []),
      ...(linked.length > 0 ? [h("h2", {}, "By link"), table(["Item", "Link", ""], linked)] : []),
    ];
  });
  return [heading("Shared by me", "What you share, and what others share from your folders."), list.element];
}

import { call } from "../lib/api.js";
import { ask } from "../lib/dialogs.js";
import { fill, h } from "../lib/dom.js";
import { count, moment } from "../lib/format.js";
import { blank, button, filterBox, heading, region, table } from "../lib/widgets.js";

/** @typedef {{id: string, kind: string, address: string, started: number, last_used?: number, ends: number}} Session */

const MOST_ROWS = 200;

/**
 * @param {Session} session
 * @param {() => Promise<void>} reload
 */
function row({ id, kind, address, started, last_used, ends }, reload) {
  const end = async () => {
    const warning = h(
      "p",
      {},
      "This ends all their sessions on every node. They can sign in again, and their app passwords stay.",
    );
    const action = () => call("DELETE", `admin/sessions?${new URLSearchParams({ user: `user:${id}` })}`);
    if (await ask({ title: `Sign out ${id}?`, verb: "Sign out", danger: true }, [warning], action))
      await reload();
  };
  const user = h("span", {}, h("strong", {}, id), h("small", {}, `${kind} session from ${address}`));
  return [user, moment(started), moment(last_used) || "–", moment(ends), button("End", end)];
}

export function sessionsPage() {
  const list = region(async (reload) => {
    /** @type {Session[]} */
    const sessions = await call("GET", "admin/sessions");
    const shown = h("div", { class: "stack" });
    const show = (filter = "") => {
      const found = sessions.filter(({ id, address }) => `${id} ${address}`.toLowerCase().includes(filter));
      const rows = found.slice(0, MOST_ROWS).map((session) => row(session, reload));
      if (rows.length === 0)
        return fill(shown, blank("search", "No session matches", "Try part of a user id."));
      const total = h("p", { class: "muted" }, `${rows.length} of ${count(sessions.length, "session")}`);
      fill(shown, table(["User", "Started", "Last used", "Ends", ""], rows), total);
    };
    show();
    return [filterBox("Filter sessions", show).element, shown];
  });
  return [
    heading("Sessions", "Who is signed in, on all nodes.", button("Refresh", list.reload)),
    list.element,
  ];
}

// The frame around the pages, and which page an address shows.

import { openPage } from "./files/open.js";
import { filesPage } from "./files/page.js";
import { BASE, call, loadSession, refusalWatcher } from "./lib/api.js";
import { closeDialogs } from "./lib/dialogs.js";
import { fill, h } from "./lib/dom.js";
import { icon } from "./lib/icons.js";
import { blank, brand, button, clearNews, failure, iconButton } from "./lib/widgets.js";
import { accountPage } from "./pages/account.js";
import { connectPage } from "./pages/connect.js";
import { groupsPage } from "./pages/groups.js";
import { passwordsPage } from "./pages/passwords.js";
import { sessionsPage } from "./pages/sessions.js";
import { beginLogin, returnAfterSignIn, signInPage } from "./pages/sign-in.js";
import { storesPage } from "./pages/stores.js";
import { trustPage } from "./pages/trust.js";
import { newsBadge, newShares } from "./sharing/marks.js";
import { sharedPage } from "./sharing/page.js";
import { trashPage } from "./undo/trash.js";

/** @typedef {import("./lib/api.js").User} User */

/**
 * @typedef {object} Page
 * @property {string} name
 * @property {string} title
 * @property {import("./lib/icons.js").IconName} icon
 * @property {(user: User, rest: string) => Node[]} render
 * @property {boolean} [unlisted]
 */

/** @type {Page[]} */
const USER_PAGES = [
  { name: "files", title: "Files", icon: "folder", render: filesPage },
  { name: "open", title: "Files", icon: "folder", render: openPage, unlisted: true },
  { name: "shared", title: "Shared by me", icon: "share", render: sharedPage },
  { name: "trash", title: "Trash", icon: "trash", render: trashPage },
  { name: "connect", title: "Connect", icon: "connect", render: connectPage },
  { name: "passwords", title: "App passwords", icon: "key", render: passwordsPage },
  { name: "groups", title: "Groups", icon: "groups", render: groupsPage },
  { name: "account", title: "My attributes", icon: "user", render: accountPage },
];

/** @type {Page[]} */
const ADMIN_PAGES = [
  { name: "trust", title: "Trust", icon: "trust", render: trustPage },
  { name: "sessions", title: "Sessions", icon: "clock", render: sessionsPage },
  { name: "stores", title: "Stores", icon: "store", render: storesPage },
];

const app = /** @type {HTMLElement} */ (document.getElementById("app"));

/** @param {Page} page */
function link(page) {
  const news = page.name === "files" && newsBadge;
  return h("a", { href: `#/${page.name}`, "data-page": page.name }, icon(page.icon), page.title, news);
}

async function signOut() {
  await call("DELETE", "session");
  location.replace(`${BASE}/`);
}

/**
 * An IdP whose vouchers disagree cannot be picked by name, but can for an address.
 * @param {User} user
 */
function stepUp({ idp, address }) {
  return beginLogin({ idp, mfa: true }).catch(() => beginLogin({ idp, address, mfa: true }));
}

/** @param {User} user */
function showFrame(user) {
  const pages = USER_PAGES.filter(({ name }) => name !== "trash" || user.trash_folder);
  const main = h("main", { tabindex: -1 });
  const menu = iconButton("menu", "Menu", () => (menu.ariaExpanded = `${menu.ariaExpanded !== "true"}`));
  const nav = h(
    "nav",
    { "aria-label": "Pages", onclick: () => (menu.ariaExpanded = "false") },
    ...pages.filter((page) => !page.unlisted).map(link),
    ...(user.admin ? [h("h2", {}, "Administration"), ...ADMIN_PAGES.map(link)] : []),
    user.needs_mfa &&
      h(
        "div",
        { class: "advice step-up" },
        "Some folders need a second factor.",
        button("Sign in with one", () => stepUp(user)),
      ),
    h(
      "div",
      { class: "me" },
      h("span", { title: user.name || user.id }, user.address),
      iconButton("leave", "Sign out", signOut),
    ),
  );
  const skip = h("button", { class: "button skip", onclick: () => main.focus() }, "Skip to content");
  fill(app, h("div", { class: "frame" }, skip, h("aside", {}, brand(), menu, nav), main));

  const route = () => {
    const [, name = "files", rest = ""] = location.hash.match(/^#\/([^/?]+)(.*)/) ?? [];
    const page = [...pages, ...(user.admin ? ADMIN_PAGES : [])].find((page) => page.name === name);
    for (const anchor of nav.querySelectorAll("a"))
      anchor.ariaCurrent = anchor.dataset.page === name ? "page" : null;
    closeDialogs();
    clearNews();
    menu.ariaExpanded = "false";
    document.title = `${page?.title ?? "Not found"} · fedav`;
    main.dataset.page = name;
    const missing = () =>
      blank("search", "There is no such page", h("a", { href: "#/files" }, "Go to your files"));
    fill(main, ...(page ? page.render(user, rest) : [missing()]));
    main.focus();
  };
  onhashchange = route;
  refusalWatcher.notify = (status) => status === 403 && checkSession();
  route();
  newShares(user);
}

/** A refusal may mean that the session has ended. */
async function checkSession() {
  const session = await loadSession().catch(() => null);
  if (!session || session.user) return;
  onhashchange = null;
  refusalWatcher.notify = () => {};
  closeDialogs();
  fill(app, signInPage("Your session has ended. Sign in again to go on."));
}

async function start() {
  try {
    const { origin, user } = await loadSession();
    if (user) {
      returnAfterSignIn();
      showFrame(user);
    } else if (origin === location.origin) {
      fill(app, signInPage());
    } else {
      // The IdP sends the browser back to that origin, so the login's cookie must be set there.
      const address = h("a", { href: `${origin}${BASE}/${location.hash}` }, origin);
      fill(
        app,
        h("main", { class: "gate" }, blank("connect", "Sign in at this server's own address", address)),
      );
    }
  } catch (error) {
    fill(app, h("main", { class: "gate" }, failure(error, start)));
  }
}

// A file dropped beside its target must not replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
start();

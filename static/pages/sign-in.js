import { call, explain } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { brand, field, form, submit } from "../lib/widgets.js";

/** @typedef {{idp: string, name: string, domains: string[]}} Institute */

const RETURN_TO = "fedav-return-to";
const LAST_IDP = "fedav-last-idp";
const TYPING_PAUSE_MS = 150;

/** Goes to the page that was asked for before the trip to the IdP. */
export function returnAfterSignIn() {
  const hash = sessionStorage.getItem(RETURN_TO);
  sessionStorage.removeItem(RETURN_TO);
  if (hash?.startsWith("#")) history.replaceState(null, "", hash);
}

/**
 * Leaves for the institute. If several share the address's domain, it gives those instead.
 * @param {{address?: string, idp?: string, mfa?: boolean}} request
 * @returns {Promise<Institute[]>}
 */
export async function beginLogin(request) {
  const { url, idp, choices } = await call("POST", "login", request);
  if (url) {
    sessionStorage.setItem(RETURN_TO, location.hash);
    localStorage.setItem(LAST_IDP, idp);
    location.assign(url);
  }
  return choices;
}

/**
 * Shows institutes to pick from, or a note if there are none.
 * @param {HTMLElement} list
 * @param {string} lead
 * @param {Institute[]} institutes
 * @param {string} [address]
 */
function offer(list, lead, institutes, address) {
  const problem = h("p", { class: "problem", role: "alert" });
  /** @param {Institute} institute */
  const choice = ({ idp, name, domains }) => {
    const onclick = () => beginLogin({ idp, address }).catch((error) => fill(problem, explain(error)));
    const words = [h("strong", {}, name), h("small", {}, domains.join(", "))];
    return h("button", { type: "button", class: "button", title: idp, onclick }, ...words);
  };
  fill(list, h("p", { class: "muted", role: "status" }, lead), problem, ...institutes.map(choice));
}

/** @param {Record<string, string>} query @returns {Promise<Institute[]>} */
const findInstitutes = (query) => call("GET", `institutes?${new URLSearchParams(query)}`);

function addressForm() {
  const address = h("input", {
    name: "address",
    inputmode: "email",
    autocomplete: "username",
    autocapitalize: "none",
    spellcheck: "false",
    placeholder: "name@institute.example",
    required: true,
    autofocus: true,
  });
  const list = h("div", { class: "institutes" });
  const begin = async () => {
    fill(list);
    const choices = await beginLogin({ address: address.value });
    if (choices.length > 0) offer(list, "Several share this domain. Choose yours.", choices, address.value);
  };
  const hint = "You enter your password at your institute. This site never sees it.";
  return [form(begin, [field("Your address", address, hint)], submit("Continue to your institute")), list];
}

function searchForm() {
  const name = h("input", { type: "search", autocomplete: "off", spellcheck: "false", maxlength: 200 });
  const list = h("div", { class: "institutes" });
  const search = async () => {
    const q = name.value;
    if (!q.trim()) return fill(list);
    const found = await findInstitutes({ q }).catch(explain);
    // A slow answer must not replace a later one.
    if (q !== name.value) return;
    if (typeof found === "string") offer(list, found, []);
    else offer(list, found.length > 0 ? "" : "No institute of this name is known here.", found);
  };
  let timer = 0;
  name.oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(search, TYPING_PAUSE_MS);
  };
  name.onkeydown = (event) => {
    if (!["ArrowDown", "Enter"].includes(event.key) || event.isComposing) return;
    event.preventDefault();
    list.querySelector("button")?.focus();
  };
  return [field("Or find your institute by name", name), list];
}

function lastChoice() {
  const list = h("div", { class: "institutes" });
  const idp = localStorage.getItem(LAST_IDP);
  /** @param {Institute[]} found */
  const show = (found) => found.length > 0 && offer(list, "Last time", found);
  if (idp) findInstitutes({ idp }).then(show, () => {});
  return list;
}

export function signInPage(lead = "Your files in every store, with your own institute's login.") {
  document.title = "Sign in · fedav";
  const card = h(
    "div",
    { class: "card" },
    brand(),
    h("h1", {}, "Sign in"),
    h("p", { class: "muted" }, lead),
    lastChoice(),
    ...addressForm(),
    ...searchForm(),
  );
  return h("main", { class: "gate" }, card);
}

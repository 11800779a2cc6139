import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { field, form, submit } from "../lib/widgets.js";

const RETURN_TO = "fedav-return-to";

export const brand = () =>
  h("p", { class: "brand" }, h("img", { src: "/.fedav/static/logo.svg", alt: "" }), "fedav");

/** Goes to the page that was asked for before the trip to the IdP. */
export function returnAfterSignIn() {
  const hash = sessionStorage.getItem(RETURN_TO);
  sessionStorage.removeItem(RETURN_TO);
  if (hash?.startsWith("#")) history.replaceState(null, "", hash);
}

export function signInPage(lead = "Your files in every store, with your own institute's login.") {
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
  const begin = async () => {
    const { url } = await call("POST", "login", { address: address.value });
    sessionStorage.setItem(RETURN_TO, location.hash);
    location.assign(url);
  };
  document.title = "Sign in · fedav";
  const hint = "You enter your password at your institute. This site never sees it.";
  const fields = form(begin, [field("Your address", address, hint)], submit("Continue to your institute"));
  const card = h(
    "div",
    { class: "card" },
    brand(),
    h("h1", {}, "Sign in"),
    h("p", { class: "muted" }, lead),
    fields,
  );
  return h("main", { class: "gate" }, card);
}

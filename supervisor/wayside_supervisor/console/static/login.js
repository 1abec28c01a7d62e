// Resolves once there is a session: from the cookie, from a link's token, or from the form.

import { get, post, session } from "./api.js";
import { h } from "./dom.js";
import { field } from "./parts/blocks.js";

export async function logIn() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) history.replaceState(null, "", "#/");
  let problem = "";
  try {
    if (token) return Object.assign(session, await post("api/login", { token }));
    if (await get("console/logged-in")) return Object.assign(session, await get("api/session"));
  } catch (error) {
    problem = error.message;
  }
  return Object.assign(session, await askWho(problem));
}

export function brand(tag, attributes) {
  return h(
    tag,
    { class: "brand", ...attributes },
    h("img", { src: "console/icon.svg", alt: "", width: 28, height: 28 }),
    "Wayside",
  );
}

function askWho(firstProblem) {
  return new Promise((resolve) => {
    const problem = h("p", { class: "problem", role: "alert" }, firstProblem);
    const name = h("input", { name: "name", autocomplete: "username", autocapitalize: "none" });
    const password = h("input", {
      name: "password",
      type: "password",
      autocomplete: "current-password",
      required: true,
    });
    const onsubmit = (event) => {
      event.preventDefault();
      const who = name.value.trim() ? { name: name.value.trim(), password: password.value } : { token: password.value };
      post("api/login", who).then(resolve, (error) => (problem.textContent = error.message));
    };
    const form = h(
      "form",
      { class: "card stack", onsubmit },
      brand("h1"),
      field("Name", name),
      field("Password", password),
      problem,
      h("button", { class: "primary" }, "Log in"),
      h(
        "p",
        { class: "muted small" },
        "To log in with a token, leave the name empty and give the token as the password.",
      ),
    );
    document.title = "Log in · Wayside";
    document.body.replaceChildren(h("main", { class: "login" }, form));
    name.focus();
  });
}

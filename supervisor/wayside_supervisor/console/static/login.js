// Logging in: from the cookie, from a link's token, or from the form. And again, when the session ends.

import { get, post, session, whenSessionEnds } from "./api.js";
import { h } from "./dom.js";
import { field } from "./parts/blocks.js";

export const CAVEAT = "A maintenance aid, not a safety system. Never use it to decide that a track is clear.";
const ENDED = "Your session has ended: it ran out, or it was logged out elsewhere.";

export async function logIn() {
  Object.assign(session, await firstSession());
  sessionStorage.setItem("was-logged-in", "yes");
  whenSessionEnds(askAgain);
}

export function brand(tag, attributes) {
  return h(
    tag,
    { class: "brand", ...attributes },
    h("img", { src: "console/icon.svg", alt: "", width: 28, height: 28 }),
    "Wayside",
  );
}

async function firstSession() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) history.replaceState(null, "", "#/");
  let problem = sessionStorage.getItem("was-logged-in") ? `${ENDED} Log in again.` : "";
  try {
    if (token) return await post("api/login", { token });
    if (await get("console/logged-in")) return await get("api/session");
  } catch (error) {
    problem = error.message;
  }
  return new Promise((resolve) => {
    const form = loginForm(problem, (who) => post("api/login", who).then(resolve));
    document.title = "Log in · Wayside";
    document.body.replaceChildren(h("main", { class: "login" }, form));
    form.elements.name.focus();
  });
}

// The form covers the page, which stays as it is beneath.
async function askAgain(send) {
  const { promise, resolve } = Promise.withResolvers();
  const form = loginForm(`${ENDED} Log in to go on. Nothing that you typed is lost.`, (who) => send(who).then(resolve));
  const dialog = h("dialog", { class: "login", "aria-label": "Log in again" }, form);
  dialog.addEventListener("close", () => dialog.isConnected && dialog.showModal());
  document.body.append(dialog);
  dialog.showModal();
  const renewed = await promise;
  dialog.close();
  dialog.remove();
  return renewed;
}

function loginForm(reason, send) {
  const problem = h("p", { class: "problem", role: "alert" }, reason);
  const name = h("input", { name: "name", autocomplete: "username", autocapitalize: "none" });
  const password = h("input", { name: "password", type: "password", autocomplete: "current-password", required: true });
  const onsubmit = (event) => {
    event.preventDefault();
    const who = name.value.trim() ? { name: name.value.trim(), password: password.value } : { token: password.value };
    send(who).catch((error) => (problem.textContent = error.message));
  };
  return h(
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
    h("p", { class: "muted small" }, CAVEAT),
  );
}

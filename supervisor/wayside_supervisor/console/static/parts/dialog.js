// Asking before an action, and telling how it went.

import { h } from "../dom.js";
import { holdFocus } from "../focus.js";

const SLIP_MS = 900;
const SLIP_PX = 6;

const toast = h("div", { class: "toast", role: "status" });
let toastTimer;
let pressed = null;

// A click that a key made has no `detail`.
addEventListener(
  "click",
  (event) => (pressed = event.detail && event.target.closest?.("button")?.getBoundingClientRect()),
  true,
);

// An action changes what lies under the pointer. So the place of its button takes no second click for a moment.
function shield(parent = document.body) {
  if (!pressed) return;
  const cover = h("div", { class: "shield" });
  const { left, top, width, height } = pressed;
  const sides = { left: left - SLIP_PX, top: top - SLIP_PX, width: width + 2 * SLIP_PX, height: height + 2 * SLIP_PX };
  for (const [side, px] of Object.entries(sides)) cover.style[side] = `${px}px`;
  cover.onmousedown = (event) => event.preventDefault();
  parent.append(cover);
  setTimeout(() => cover.remove(), SLIP_MS);
}

export function tell(text, seconds = 6) {
  if (!toast.isConnected) document.body.append(toast);
  toast.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (toast.textContent = ""), seconds * 1000);
}

// Run an action that needs no question. `work` returns what to tell the user.
export async function perform(work) {
  shield();
  try {
    tell(await work());
  } catch (error) {
    tell(error.message, 15);
  }
  dispatchEvent(new Event("refresh"));
}

// `work` gets the form's values. If it fails, the dialog stays open with the cause, and nothing typed is lost.
// What cannot be undone is `grave`: its dialog opens on the way out, so that Enter pressed twice does nothing.
export function ask({ title, text, fields = [], confirm, cancel = "Cancel", grave = false, work }) {
  const problem = h("p", { class: "problem", role: "alert" });
  const submit = h("button", { class: "primary" }, confirm);
  const onsubmit = async (event) => {
    event.preventDefault();
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = "true";
    try {
      tell(await work(Object.fromEntries(new FormData(event.target))));
      dialog.close();
      dispatchEvent(new Event("refresh"));
    } catch (error) {
      problem.textContent = error.message;
    }
    submit.ariaDisabled = null;
  };
  const leave = h("button", { type: "button", autofocus: grave, onclick: () => dialog.close() }, cancel);
  const content = [h("h2", { id: "dialog-title" }, title), text && h("p", { class: "muted" }, text), fields, problem];
  const form = h("form", { class: "stack", onsubmit }, content, h("div", { class: "row" }, leave, submit));
  const dialog = h("dialog", { "aria-labelledby": "dialog-title" }, form);
  const refocus = holdFocus();
  dialog.addEventListener("close", () => {
    dialog.remove();
    shield();
    refocus();
  });
  document.body.append(dialog);
  dialog.showModal();
  shield(dialog);
  pressed = null;
}

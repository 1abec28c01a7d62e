// Asking before an action, and telling how it went.

import { h } from "../dom.js";

const toast = h("div", { class: "toast", role: "status" });
let toastTimer;

export function tell(text) {
  if (!toast.isConnected) document.body.append(toast);
  toast.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (toast.textContent = ""), 6000);
}

// Run an action that needs no question. `work` returns what to tell the user.
export async function perform(work) {
  try {
    tell(await work());
  } catch (error) {
    tell(error.message);
  }
  dispatchEvent(new Event("refresh"));
}

// `work` gets the form's values. If it fails, the dialog stays open with the cause, and nothing typed is lost.
export function ask({ title, text, fields = [], confirm, work }) {
  const problem = h("p", { class: "problem", role: "alert" });
  const submit = h("button", { class: "primary" }, confirm);
  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      tell(await work(Object.fromEntries(new FormData(event.target))));
      dialog.close();
      dispatchEvent(new Event("refresh"));
    } catch (error) {
      problem.textContent = error.message;
    }
    submit.disabled = false;
  };
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const content = [h("h2", { id: "dialog-title" }, title), text && h("p", { class: "muted" }, text), fields, problem];
  const form = h("form", { class: "stack", onsubmit }, content, h("div", { class: "row" }, cancel, submit));
  const dialog = h("dialog", { "aria-labelledby": "dialog-title" }, form);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
}

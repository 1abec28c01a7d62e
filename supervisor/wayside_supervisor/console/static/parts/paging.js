// A list that is filtered and paged by the address, so that every view of it can be linked to.

import { h } from "../dom.js";
import { link, stay } from "../routes.js";

export const PAGE = 50;
const TYPING_MS = 300;

export function offsetOf(query) {
  return Math.max(0, parseInt(query.offset, 10) || 0);
}

// `rows` was fetched with a limit of PAGE + 1.
export function pager(page, query, rows) {
  const offset = offsetOf(query);
  const to = (text, other) => h("a", { href: link([page], { ...query, offset: other || null }) }, text);
  if (!offset && rows.length <= PAGE) return null;
  const shown = h(
    "span",
    { class: "muted" },
    rows.length ? `${offset + 1} to ${offset + Math.min(rows.length, PAGE)}` : "",
  );
  return h(
    "nav",
    { class: "more", "aria-label": "Pages" },
    shown,
    h(
      "span",
      { class: "row" },
      offset > 0 && to("Previous", Math.max(0, offset - PAGE)),
      rows.length > PAGE && to("Next", offset + PAGE),
    ),
  );
}

// It applies as soon as it changes. `read` turns the form's values into the address's.
export function filterForm(page, query, controls, read = (values) => values) {
  let timer;
  const address = () => link([page], { ...query, offset: null, ...read(Object.fromEntries(new FormData(form))) });
  const apply = (replace) => {
    clearTimeout(timer);
    if (form.isConnected && address() !== location.hash) stay(address(), { replace });
  };
  const oninput = (event) => {
    clearTimeout(timer);
    if (event.target.tagName === "SELECT") apply(false);
    else if (!event.isComposing) timer = setTimeout(apply, TYPING_MS, true);
  };
  const onsubmit = (event) => {
    event.preventDefault();
    apply(false);
  };
  const form = h("form", { class: "row filter", role: "search", oninput, onsubmit }, controls);
  form.addEventListener("compositionend", () => (timer = setTimeout(apply, TYPING_MS, true)));
  return form;
}

export function searchBox(name, label, query) {
  return h("input", {
    type: "search",
    name,
    value: query[name],
    placeholder: label,
    "aria-label": label,
    maxlength: 200,
  });
}

// A list that is filtered and paged by the address, so that every view of it can be linked to.

import { h } from "../dom.js";
import { link } from "../routes.js";

export const PAGE = 50;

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

export function filterForm(page, query, ...controls) {
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = link([page], { ...query, offset: null, ...Object.fromEntries(new FormData(event.target)) });
  };
  return h("form", { class: "row filter", role: "search", onsubmit }, controls, h("button", {}, "Filter"));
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

// What pages are built of: headings, cards, tables and lists of facts.

import { h } from "../dom.js";

export function heading(title, subtitle, ...controls) {
  document.title = `${title} · Wayside`;
  return h(
    "div",
    { class: "heading" },
    h("div", {}, h("h1", {}, title), subtitle && h("p", { class: "muted" }, subtitle)),
    h("div", { class: "row" }, controls),
  );
}

export function card(title, aside, ...children) {
  const header = title && h("header", {}, h("h2", {}, title), h("div", { class: "row muted small" }, aside));
  return h("section", { class: "card" }, header, children);
}

export function body(...children) {
  return h("div", { class: "body" }, children);
}

export function empty(...text) {
  return h("p", { class: "empty" }, text);
}

export function notice(text, grave = false) {
  return h("p", { class: grave ? "notice grave" : "notice" }, text);
}

// A column is {title, cell(row), class, named}. On a phone the titles are hidden, but for those of `named` columns.
export function table(columns, rows, nothing, attributesOf = () => ({})) {
  if (!rows.length) return empty(nothing);
  const title = (column) =>
    h("th", { scope: "col", class: column.class }, column.title || h("span", { class: "unseen" }, "Actions"));
  const cell = (column, row) =>
    h("td", { class: column.class, "data-label": column.named && column.title }, column.cell(row));
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, columns.map(title))),
    h(
      "tbody",
      {},
      rows.map((row) =>
        h(
          "tr",
          attributesOf(row),
          columns.map((column) => cell(column, row)),
        ),
      ),
    ),
  );
}

export function facts(pairs) {
  const given = pairs.filter(([, value]) => value != null && value !== "" && value !== false);
  return h(
    "dl",
    { class: "facts" },
    given.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

export function twoLines(first, second) {
  return [h("div", {}, first), second && h("div", { class: "muted small" }, second)];
}

export function field(label, control) {
  return h("label", { class: "field" }, label, control);
}

// `options` are [value, text] pairs.
export function select(attributes, options, chosen) {
  const option = ([value, text]) => h("option", { value, selected: String(value) === String(chosen) }, text);
  return h("select", attributes, options.map(option));
}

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

// Under a list that is cut short: what is missing, and the way to it.
export function more(text, control) {
  return h("div", { class: "more" }, h("span", { class: "muted" }, text), control);
}

export function notice(text, grave = false) {
  return h("p", { class: grave ? "notice grave" : "notice" }, text);
}

// A column is {title, cell(row), class, named}. Where there is no room for so many columns, each row
// becomes a small card. The titles are then hidden, but for those of `named` columns.
export function table(columns, rows, nothing, attributesOf = () => ({})) {
  if (!rows.length) return empty(nothing);
  const title = (column) =>
    h("th", { scope: "col", class: column.class }, column.title || h("span", { class: "unseen" }, "Actions"));
  const cell = (column, row) =>
    h("td", { class: column.class, "data-label": column.named && column.title }, column.cell(row));
  const grid = h(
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
  const size = columns.length > 7 ? "many" : columns.length > 5 ? "several" : columns.length > 3 ? "some" : "few";
  return h("div", { class: `table ${size}` }, grid);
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

// The library of raw samples.

import { get, may, post } from "../api.js";
import { h, show } from "../dom.js";
import { bytes, lasting, when, words } from "../format.js";
import { chip } from "../parts/badges.js";
import { card, field, heading, notice, table, twoLines } from "../parts/blocks.js";
import { ask } from "../parts/dialog.js";
import { PAGE, filterForm, offsetOf, pager, searchBox } from "../parts/paging.js";
import { link } from "../routes.js";
import { signalNamed } from "../signals.js";

const COLUMNS = [
  {
    title: "Capture",
    class: "main",
    cell: (each) =>
      twoLines(h("a", { class: "name", href: link(["captures", each.id]) }, captureName(each)), why(each)),
  },
  { title: "Signal", class: "tight", cell: (each) => signalNamed(each.signal).title },
  {
    title: "Labels",
    cell: (each) => [...new Set(each.labels.map((label) => label.name))].map((name) => [chip(name), " "]),
  },
  { title: "Length", class: "number", cell: (each) => lasting(each.duration_s) },
  { title: "Size", class: "number", cell: (each) => bytes(each.bytes) },
];

export function captureName(capture) {
  return [capture.box || "Imported", capture.start_ms != null && when(capture.start_ms / 1000)]
    .filter(Boolean)
    .join(", ");
}

export function why(capture) {
  return [words(capture.trigger), capture.reason].filter(Boolean).join(": ");
}

export default function captures(visit, query) {
  const region = h("div", { class: "stack" });
  visit.keep(5, async () => {
    const [rows, requests] = await Promise.all([
      get("api/captures", { box: query.box, label: query.label, limit: PAGE + 1, offset: offsetOf(query) }),
      get("api/capture-requests", { box: query.box }),
    ]);
    const open = requests.slice(0, 3).filter((each) => each.state !== "done");
    const nothing =
      query.box || query.label
        ? "No capture matches."
        : "No capture yet. Boxes save one around an alarm, on a schedule, and when asked.";
    show(
      region,
      open.map((each) => notice(`The request to ${each.box} is ${each.state}${each.cause ? `: ${each.cause}` : "."}`)),
      card(
        null,
        null,
        table(COLUMNS, rows.slice(0, PAGE), nothing, (each) => ({ "data-key": each.id })),
        pager("captures", query, rows),
      ),
    );
  });
  const onclick = () =>
    ask({
      title: "Capture now",
      text: "The box saves the seconds before and after this moment, and uploads them.",
      fields: [
        field("Box", h("input", { name: "box", required: true, value: query.box, autocapitalize: "none" })),
        field("Source, if it has several", h("input", { name: "source", autocapitalize: "none" })),
      ],
      confirm: "Ask the box",
      work: ({ box, source }) =>
        post("api/capture-requests", { box: box.trim(), source: source.trim() || undefined }).then(
          () => "The box has been asked.",
        ),
    });
  const form = filterForm("captures", query, searchBox("box", "Box", query), searchBox("label", "Label", query));
  return [heading("Captures", null, form, may("operator") && h("button", { onclick }, "Capture now…")), region];
}

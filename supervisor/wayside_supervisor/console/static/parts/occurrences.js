// An alarm's occurrences, each with its verdict.

import { get, may, path, post } from "../api.js";
import { h, show } from "../dom.js";
import { when, words } from "../format.js";
import { link } from "../routes.js";
import { card, field, more, select, table } from "./blocks.js";
import { ask } from "./dialog.js";
import { verdictChip } from "./trial.js";

const [LISTED, MORE] = [5, 100];
const VERDICTS = ["real", "false", "unsure"].map((verdict) => [verdict, words(verdict)]);

export function occurrencesCard(visit, alarm) {
  const region = h("div");
  const judge = (each) => () =>
    ask({
      title: `Verdict on the occurrence at ${when(each.start_s)}`,
      text: "It labels the capture, and so counts in back-tests. It can be changed.",
      fields: [
        field("It was", select({ name: "verdict" }, VERDICTS, each.verdict)),
        field("Note", h("input", { name: "note", value: each.note, maxlength: 1000, autocomplete: "off" })),
      ],
      confirm: "Save",
      work: (said) =>
        post(path`api/alarms/${alarm}/verdict`, { ...said, occurrence: each.id }).then(() => "Verdict saved"),
    });
  const columns = [
    {
      title: "Occurrence",
      class: "tight",
      cell: (each) =>
        each.passage ? h("a", { href: link(["passages", each.passage]) }, when(each.start_s)) : when(each.start_s),
    },
    { title: "Verdict", class: "main", cell: (each) => [verdictChip(each.verdict) ?? "None yet", " ", each.note] },
    { class: "tight", cell: (each) => may("operator") && h("button", { onclick: judge(each) }, "Give a verdict…") },
  ];
  let most = LISTED;
  const onclick = () => {
    most += MORE;
    refresh();
  };
  const refresh = visit.keep(5, async () => {
    const rows = (await get(path`api/alarms/${alarm}/occurrences`, { limit: most + 1 })).toReversed();
    const listed = table(columns, rows.slice(0, most), "", (each) => ({ "data-key": each.id }));
    const rest = rows.length > most && more(`The newest ${most}`, h("button", { onclick }, "Show earlier occurrences"));
    show(region, rows.length > 0 && card("Verdicts", null, listed, rest));
  });
  return region;
}

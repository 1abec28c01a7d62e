// The passages: one row for each train on each circuit.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { lasting, number, value, when } from "../format.js";
import { chip } from "../parts/badges.js";
import { card, select, table, twoLines } from "../parts/blocks.js";
import { PAGE, offsetOf, pager } from "../parts/paging.js";
import * as trial from "../parts/trial.js";
import { link, queryString } from "../routes.js";

const SORTS = [
  ["", "Every train", {}],
  ["lost", "With a loss", { lost: true }],
  ["disputed", "Disagreements", { disputed: true }],
  ["real", "Verdict: real", { verdict: "real" }],
  ["false", "Verdict: false", { verdict: "false" }],
  ["unsure", "Verdict: unsure", { verdict: "unsure" }],
];
const JOINED_SHOWN = 3;

const COLUMNS = [
  {
    title: "Began",
    class: "tight",
    cell: (each) => h("a", { class: "name", href: link(["passages", each.id]) }, when(Date.parse(each.start) / 1000)),
  },
  {
    title: "Circuit",
    class: "main",
    cell: (each) => [each.circuit, " ", !each.dropped && chip(each.train ? "never dropped" : "no train known")],
  },
  trial.amount("Lasted", (each) => lasting(each.duration_s)),
  trial.amount("Residual", (each) => each.max_mv != null && `${number(each.max_mv, 0)} mV`),
  trial.amount("Lost", (each) => each.lost_s > 0 && lasting(each.lost_s)),
  trial.amount("Speed", (each) => each.speed_kmh != null && `${number(each.speed_kmh, 0)} km/h`),
  {
    title: "Loss found by",
    named: true,
    cell: (each) => {
      const shadows = each.criteria.filter((one) => one.shadow && one.said === "found").map(trial.criterionName);
      const live = each.found_by.map(trial.witnessName).join(", ");
      return (live || shadows.length > 0) && twoLines(live, shadows.join(", "));
    },
  },
  { title: "Verdict", class: "tight", cell: (each) => trial.verdictChip(each.verdict) },
];

export default function passages(visit, query) {
  const { candidate, incumbent, outcome } = query;
  const [, , sort] = SORTS.find(([name]) => name === query.only) ?? SORTS[0];
  const filter = () => ({ ...trial.scopeOf(query), ...sort, candidate, incumbent, outcome });
  const list = h("div");
  visit.keep(5, async () => {
    const rows = await get("api/passages", { ...filter(), limit: PAGE + 1, offset: offsetOf(query) });
    const names = Object.keys(rows[0] ?? {}).filter((name) => name.includes("."));
    const joined = names
      .slice(0, JOINED_SHOWN)
      .map((name) => ({ title: name, named: true, cell: (each) => each[name] != null && value(each[name]) }));
    const listed = table([...COLUMNS, ...joined], rows.slice(0, PAGE), "No passage matches.", (each) => ({
      "data-key": each.id,
    }));
    show(list, card(null, null, listed, pager("passages", query, rows)));
  });
  const subtitle = outcome
    ? [
        `${trial.OUTCOMES[outcome]}: ${trial.entrantName(candidate)} beside ${trial.entrantName(incumbent)}. `,
        h("a", { href: link(["passages"], trial.kept(query)) }, "Show all"),
      ]
    : "One row for each train on each circuit.";
  const filters = select({ name: "only", "aria-label": "Which passages" }, SORTS, query.only);
  const href = `api/passages.csv${queryString(filter())}`;
  const controls = h("a", { class: "button", href, download: true }, "Export CSV");
  return [trial.trialHead(visit, "passages", query, { subtitle, filters, controls }), list];
}

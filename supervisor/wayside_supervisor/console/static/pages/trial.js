// A trial at a glance: what can be concluded, the criteria side by side, the worst circuits and the trends.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { count, lasting, number } from "../format.js";
import { body, card, notice, table } from "../parts/blocks.js";
import { Chart } from "../parts/chart.js";
import { OUTCOMES, amount, bounded, entrantName, kept, scopeOf, trialHead } from "../parts/trial.js";
import { link, queryString, staying } from "../routes.js";

const LISTED = 10;
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

export default function trial(visit, query) {
  const [top, ranked] = [h("div", { class: "stack" }), h("div")];
  const bars = { unit: "losses", floor: 0, whole: true };
  const byHour = new Chart(visit, {
    title: "By hour of the day, UTC",
    ...bars,
    x: { label: "Hour", digits: 0, steps: [1, 2, 3, 6] },
  });
  const byDate = new Chart(visit, {
    title: "By date",
    ...bars,
    x: { label: "From", text: (day) => DAY.format(day * 86400000), steps: [1, 2, 7, 14, 28, 91, 365, 3650, 36500] },
  });
  const passages = (filter) => link(["passages"], { ...kept(query), ...filter });
  const most = query.all ? undefined : LISTED;
  const showAll = (rows) =>
    rows.length > most && h("a", staying(link(["trial"], { ...query, all: 1 })), `Show all ${rows.length}`);

  visit.keep(5, async () => {
    const [judged, comparisons, ranking, trends] = await Promise.all(
      ["criteria", "comparisons", "ranking", "trends"].map((part) => get(`api/trial/${part}`, scopeOf(query))),
    );
    if (visit.signal.aborted) return;
    const { summary } = judged;
    const tile = (figure, label, href) =>
      h("a", { class: "tile", href }, h("span", { class: "muted" }, label), h("b", {}, number(figure, 0)));
    show(
      top,
      judged.behind && notice("Passages are still being made from stored events, so these counts are not complete."),
      h(
        "div",
        { class: "tiles" },
        tile(summary.passages, "Passages", passages({})),
        tile(summary.losses, "With a loss of shunt", passages({ only: "lost" })),
        tile(summary.real, "Confirmed", passages({ only: "real" })),
        tile(summary.to_review, "To review", link(["review"], kept(query))),
      ),
      card(
        "Criteria, against the verdicts",
        "Ranges are 95 % bounds",
        body(h("ul", { class: "conclusions" }, ...judged.conclusions.map((text) => h("li", {}, text)))),
        judged.criteria.length > 0 && table(SCORES, judged.criteria),
      ),
      comparisons.map((each) =>
        card(
          `${entrantName(each.candidate)} beside ${entrantName(each.incumbent)}`,
          showAll(each.circuits),
          table(outcomeColumns(each, passages), [each, ...each.circuits.slice(0, most)]),
        ),
      ),
    );
    const nothing = "No circuit is known yet. A box with a track circuit, or the layout, brings one.";
    show(
      ranked,
      card("The worst circuits", showAll(ranking), table(rankColumns(passages), ranking.slice(0, most), nothing)),
    );
    const line = (label, rows, x) => [{ label, x: rows.map(x), y: rows.map((row) => row.losses), bars: true }];
    const none = "No train has passed in this period.";
    const hours = summary.passages ? trends.hours : [];
    byHour.draw({ lines: line("Losses", hours, (row) => row.hour), range: [-0.6, 23.6], nothing: none });
    const dates = trends.days.length ? trends.days : trends.weeks;
    const dayOf = (row) => row.start_ms / 86400000;
    const [first, last] = [dates[0], dates.at(-1)];
    byDate.draw({
      lines: line(trends.days.length ? "Losses in the day" : "Losses in the week", dates, dayOf),
      range: first && [Math.min(dayOf(first), dayOf(last) - 6) - 0.6 * first.days, dayOf(last) + 0.6 * last.days],
      nothing: none,
    });
  });

  const { since_ms, circuit } = scopeOf(query);
  const href = `api/report${queryString({ circuit, since_ms: since_ms ?? 0 })}`;
  const report = h("a", { class: "button", href, target: "_blank" }, "Open the report");
  return [
    trialHead(visit, "trial", query, {
      subtitle: "Which circuits lose trains, and which criterion finds it.",
      controls: report,
    }),
    top,
    ranked,
    card("Losses of shunt", null, body(h("div", { class: "pair" }, byHour.element, byDate.element))),
  ];
}

const SCORES = [
  {
    title: "Criterion",
    class: "main",
    cell: ({ criterion }) => {
      const [name, version] = criterion.split(/[@:]/);
      return h("a", { class: "name", href: link(["criteria", name], { version }) }, entrantName(criterion));
    },
  },
  amount("Judged", (each) => count(each.passages, "passage")),
  amount("Hits", (each) => number(each.hits, 0)),
  amount("Misses", (each) => number(each.misses, 0)),
  amount("Hit rate", (each) => bounded(each.hit_rate, each.hit_rate_bounds, 100, " %")),
  amount("False alarms", (each) => number(each.false_alarms, 0)),
  amount("Undecided", (each) => number(each.undecided, 0)),
  amount("False in 1,000", (each) => bounded(each.false_alarm_rate, each.false_alarm_rate_bounds, 1000)),
];

function outcomeColumns({ candidate, incumbent }, passages) {
  const cell = (outcome) => (row) => {
    const filter = { candidate, incumbent, outcome, ...(row.circuit && { circuit: row.circuit }) };
    return row[outcome] ? h("a", { href: passages(filter) }, number(row[outcome], 0)) : "0";
  };
  return [
    { title: "Circuit", class: "main", cell: (row) => row.circuit ?? h("span", { class: "strong" }, "All") },
    ...Object.entries(OUTCOMES).map(([outcome, title]) => amount(title, cell(outcome))),
  ];
}

function rankColumns(passages) {
  return [
    {
      title: "Circuit",
      class: "main",
      cell: ({ circuit }) => h("a", { class: "name", href: passages({ circuit }) }, circuit),
    },
    amount("Passages", (each) => number(each.passages, 0)),
    amount("Losses", ({ circuit, losses }) =>
      losses ? h("a", { href: passages({ circuit, only: "lost" }) }, number(losses, 0)) : "0",
    ),
    amount("Share", (each) => (each.passages ? `${number((100 * each.losses) / each.passages)} %` : "–")),
    amount("Confirmed", (each) => number(each.confirmed, 0)),
    amount("Time lost", (each) => (each.lost_s ? lasting(each.lost_s) : "–")),
    amount("Mean residual", (each) => (each.mean_mv == null ? "–" : `${number(each.mean_mv, 0)} mV`)),
  ];
}

// One alarm: what it is, what to do, who says so, and what has been done.

import { get, listed, may, path, post } from "../api.js";
import { h, show } from "../dom.js";
import { clock, fact, lasting, now, when, words } from "../format.js";
import { countdown, headline, nextStep, stateChips, whereabouts } from "../parts/alarm_list.js";
import { chip, prioritySymbol } from "../parts/badges.js";
import { body, card, facts, field, select, table, twoLines } from "../parts/blocks.js";
import { ask } from "../parts/dialog.js";
import { Evidence } from "../parts/evidence.js";
import { occurrencesCard } from "../parts/occurrences.js";
import { link } from "../routes.js";

const WITNESSES = {
  fibre: "Circuit against fibre",
  order: "Order of circuits",
  barrier: "Barrier",
  supervisor: "Supervisor",
};
const CHANGES = {
  returned: "Returned to normal",
  recurred: "Came again",
  released: "Back on the list",
  out_of_service: "Held for maintenance",
  not_notified: "Could not notify",
};
const SHELVES = [
  [1, "1 hour"],
  [4, "4 hours"],
  [12, "12 hours"],
  [24, "1 day"],
  [72, "3 days"],
  [168, "1 week"],
];
const HIDDEN_FIELDS = ["boot", "cause", "check", "id", "arrival_s", "seen_s", "active", "fibre", "duration_s"];
const LISTED = 8;
const SETTLED_S = 180;

export default function alarmPage(visit, query, id) {
  const [head, witnesses, side] = Array.from({ length: 3 }, () => h("div", { class: "stack" }));
  const evidence = new Evidence(visit);
  let latest = null;
  let drawnS = 0;
  const pieceOf = (alarm) => alarm.evidence.find((each) => String(each.id) === query.evidence) ?? incident(alarm);
  const redraw = visit.keep(4, async () => {
    const isSettled = latest && !latest.active && drawnS > (pieceOf(latest).end_s ?? Infinity) + SETTLED_S;
    if (!latest || (isSettled && !evidence.isFetching)) return;
    await evidence.load(latest, pieceOf(latest));
    drawnS = now();
  });
  visit.keep(1, async () => {
    const [alarm, first] = [await get(path`api/alarms/${id}`), latest === null];
    if (visit.signal.aborted) return;
    latest = alarm;
    document.title = `${headline(alarm)} · Wayside`;
    show(head, lead(alarm));
    show(witnesses, evidenceCard(alarm, query));
    const advice = [
      alarm.advice && h("p", {}, alarm.advice),
      alarm.check && h("p", {}, h("span", { class: "strong" }, "To check: "), alarm.check),
    ].filter(Boolean);
    const details = Object.entries(pieceOf(alarm).fields).filter(([name]) => !HIDDEN_FIELDS.includes(name));
    show(
      side,
      advice.length > 0 &&
        h("div", { class: "advice" }, card("What to do", null, body(h("div", { class: "stack" }, advice)))),
      card(
        "Details",
        `Alarm ${alarm.id}`,
        body(
          facts([
            ["Priority", words(alarm.priority)],
            ["First", when(alarm.first_s)],
            ["Occurrences", alarm.occurrences],
            ...details.map(([name, each]) => fact([name, listed(each).join(", ") || each])),
            ["Box", alarm.box && h("a", { href: link(["boxes", alarm.box]) }, alarm.box)],
          ]),
        ),
      ),
      card(
        "History",
        !query.all &&
          alarm.history.length > LISTED &&
          h("a", { href: link(["alarms", id], { ...query, all: 1 }) }, "Show all"),
        body(h("ol", { class: "timeline" }, alarm.history.slice(0, query.all ? undefined : LISTED).map(historyItem))),
      ),
    );
    if (first) redraw();
  });
  const verdicts = occurrencesCard(visit, id, query.all);
  return [
    head,
    h("div", { class: "columns advised" }, h("div", { class: "stack" }, witnesses, verdicts, evidence.element), side),
  ];
}

// The latest incident: the fullest of the accounts that overlap with the newest, from the first of their starts.
function incident(alarm) {
  const relevant = alarm.evidence.filter((each) => each.standing !== "withdrawn" && each.condition === alarm.condition);
  const [newest] = relevant.length ? relevant : alarm.evidence;
  const together = relevant.filter((each) => (each.end_s ?? Infinity) >= newest.start_s - 5);
  const main =
    together.find((each) => each.witness === "fibre") ?? together.find((each) => each.witness !== "order") ?? newest;
  return { ...main, start_s: Math.min(newest.start_s, ...together.map((each) => each.start_s)) };
}

function lead(alarm) {
  const act = (action, body, done) => post(path`api/alarms/${alarm.id}/${action}`, body).then(() => done);
  const text = (name) => field(words(name), h("input", { name, required: true, maxlength: 1000, autocomplete: "off" }));
  const button = (title, question) =>
    h("button", { "data-key": title, onclick: () => ask({ confirm: title, ...question }) }, `${title}…`);
  const shelve = button("Shelve", {
    title: `Shelve ${headline(alarm)}`,
    text: "It leaves the list and notifies nobody until the time is up, unless it becomes more urgent.",
    fields: [text("reason"), field("For", select({ name: "hours" }, SHELVES, 4))],
    work: ({ reason, hours }) => act("shelve", { reason, hours: Number(hours) }, "Shelved"),
  });
  const comment = button("Comment", {
    title: "Add to the history",
    fields: [text("note")],
    work: (note) => act("comment", note, "Comment added"),
  });
  const dismiss = button("Dismiss", {
    title: `Dismiss ${headline(alarm)}`,
    text: "This closes an alarm whose condition has not ended. Use it when no end will ever be reported, as for a sensor that was taken out.",
    fields: [text("reason")],
    work: (reason) => act("dismiss", reason, "Dismissed"),
  });
  const others = [
    !["closed", "shelved"].includes(alarm.state) && shelve,
    comment,
    may("admin") && alarm.active && dismiss,
  ];
  return h(
    "section",
    { class: `card lead ${alarm.state === "closed" ? "" : alarm.priority}` },
    prioritySymbol(alarm.priority),
    h(
      "div",
      { class: "grow" },
      h("h1", {}, headline(alarm)),
      h("div", { class: "row" }, h("span", { class: "muted" }, whereabouts(alarm)), stateChips(alarm)),
    ),
    countdown(alarm),
    may("operator") && h("div", { class: "row" }, nextStep(alarm, { class: "primary" }), others),
  );
}

function evidenceCard(alarm, query) {
  const witness = (each) => [
    WITNESSES[each.witness] ?? each.witness,
    each.standing !== "valid" && [" ", chip(each.standing)],
  ];
  const look = (each) =>
    h(
      "a",
      { href: link(["alarms", alarm.id], { ...query, evidence: each.id }), title: when(each.start_s) },
      now() - each.start_s < 43200 ? clock(each.start_s) : when(each.start_s),
    );
  const columns = [
    {
      title: "Witness",
      class: "tight",
      cell: (each) => twoLines(witness(each), each.condition !== alarm.condition && each.title),
    },
    { title: "Says", class: "main", cell: (each) => each.text },
    { title: "From", class: "tight", named: true, cell: look },
    {
      title: "For",
      class: "tight",
      cell: (each) => (each.end_s == null ? "ongoing" : lasting(each.end_s - each.start_s)),
    },
  ];
  const sinceS = incident(alarm).start_s - 10;
  const rows = query.all
    ? alarm.evidence
    : alarm.evidence.filter((each) => (each.end_s ?? Infinity) >= sinceS).slice(0, LISTED);
  const all =
    rows.length < alarm.evidence.length &&
    h(
      "a",
      { href: link(["alarms", alarm.id], { ...query, all: 1 }) },
      `Show earlier evidence (${alarm.evidence.length - rows.length})`,
    );
  return card(
    "Evidence",
    all,
    table(columns, rows, "", (each) => ({ "data-key": each.id })),
  );
}

function historyItem(entry) {
  const what = [CHANGES[entry.change] ?? words(entry.change), entry.who && ` by ${entry.who}`];
  return h(
    "li",
    { "data-key": entry.id },
    h("div", {}, what),
    entry.note && h("div", { class: "small" }, entry.note),
    h("div", { class: "muted small" }, when(entry.time_s)),
  );
}

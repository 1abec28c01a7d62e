// One alarm: what it is, what to do, who says so, and what has been done.

import { get, listed, may, path, post } from "../api.js";
import { h, show } from "../dom.js";
import { clock, fact, lasting, now, number, when, words } from "../format.js";
import { countdown, headline, nextStep, since, stateChips, whereabouts } from "../parts/alarm_list.js";
import { chip, prioritySymbol } from "../parts/badges.js";
import { body, card, facts, field, more, select, table, twoLines } from "../parts/blocks.js";
import { ask } from "../parts/dialog.js";
import { Evidence } from "../parts/evidence.js";
import { occurrencesCard } from "../parts/occurrences.js";
import { windowNotices, windowsOver } from "../parts/windows.js";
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
const HIDDEN_FIELDS = [
  "boot",
  "cause",
  "check",
  "id",
  "arrival_s",
  "seen_s",
  "active",
  "fibre",
  "duration_s",
  "cut",
  "cut_from",
];
const LISTED = 8;
const MORE = 500;
const SETTLED_S = 180;

export default function alarmPage(visit, query, id) {
  const [head, witnesses, earlier, side] = Array.from({ length: 4 }, () => h("div", { class: "stack" }));
  const evidence = new Evidence(visit);
  const shown = { history: query.all ? MORE : LISTED, evidence: query.all ? MORE : LISTED };
  let latest = null;
  let drawnS = 0;
  const chosenOf = (alarm) => alarm.evidence.find((each) => String(each.id) === query.evidence);
  const pieceOf = (alarm) => chosenOf(alarm) ?? incident(alarm);
  const redraw = visit.keep(4, async () => {
    if (!latest?.evidence.length) return;
    const isSettled = !latest.active && drawnS > (pieceOf(latest).end_s ?? Infinity) + SETTLED_S;
    if (isSettled && !evidence.isFetching) return;
    await evidence.load(latest, pieceOf(latest), { orLatest: !chosenOf(latest) });
    const isBelow = evidence.element.getBoundingClientRect().top > 0.7 * innerHeight;
    if (!drawnS && chosenOf(latest) && isBelow && !visit.signal.aborted) evidence.element.scrollIntoView();
    drawnS = now();
  });
  // A list says how much of the whole it holds, and offers the rest.
  const rest = (alarm, part) => {
    const total = alarm[`${part}_count`];
    const onclick = () => {
      shown[part] += MORE;
      refresh();
    };
    const text = total - shown[part] > MORE ? `Show ${MORE} more` : "Show all";
    const button = h("button", { onclick, "aria-label": `${text} of the ${part}` }, text);
    return total > shown[part] && more(`The newest ${number(shown[part], 0)} of ${number(total, 0)}`, button);
  };
  const refresh = visit.keep(
    () => (Math.max(shown.history, shown.evidence) > MORE ? 3 : 1),
    async () => {
      const limit = Math.max(shown.history, shown.evidence, 50);
      const around = parseInt(query.evidence, 10) || null;
      const [alarm, first] = [await get(path`api/alarms/${id}`, { limit, around }), latest === null];
      if (visit.signal.aborted) return;
      latest = alarm;
      const piece = alarm.evidence.length ? pieceOf(alarm) : null;
      document.title = `${headline(alarm)} · Wayside`;
      show(head, lead(alarm), alarm.state !== "closed" && windowNotices(windowsOver({ ...alarm, name: alarm.place })));
      const together = piece ? alongside(alarm, piece, chosenOf(alarm)) : [];
      const back = chosenOf(alarm) && h("a", { href: link(["alarms", id]) }, "Back to the latest");
      show(
        witnesses,
        piece && card(back ? `Evidence of ${when(piece.start_s)}` : "Evidence", back, evidenceTable(alarm, together)),
      );
      show(
        earlier,
        alarm.evidence_count > together.length &&
          card(
            "All evidence",
            "Choose a time to see its charts",
            evidenceTable(alarm, alarm.evidence.slice(0, shown.evidence)),
            rest(alarm, "evidence"),
          ),
      );
      const history = h("ol", { class: "timeline" }, alarm.history.slice(0, shown.history).map(historyItem));
      show(
        side,
        adviceCard(alarm),
        detailsCard(alarm, piece),
        card("History", null, body(history), rest(alarm, "history")),
      );
      if (first) redraw();
    },
  );
  // The long lists come last, so that the charts of a chosen time are always near the top.
  const main = [witnesses, evidence.element, occurrencesCard(visit, id), earlier];
  return [head, h("div", { class: "columns advised" }, h("div", { class: "stack" }, main), side)];
}

function adviceCard({ advice, check }) {
  const lines = [
    advice && h("p", {}, advice),
    check && h("p", {}, h("span", { class: "strong" }, "To check: "), check),
  ];
  return (
    (advice || check) &&
    h("div", { class: "advice" }, card("What to do", null, body(h("div", { class: "stack" }, lines))))
  );
}

function detailsCard(alarm, piece) {
  const details = Object.entries(piece?.fields ?? {}).filter(([name]) => !HIDDEN_FIELDS.includes(name));
  const pairs = [
    ["Priority", words(alarm.priority)],
    ["First", when(alarm.first_s)],
    ["Occurrences", alarm.occurrences],
    ...details.map(([name, each]) => fact([name, listed(each).join(", ") || each])),
    ["Box", alarm.box && h("a", { href: link(["boxes", alarm.box]) }, alarm.box)],
  ];
  return card("Details", `Alarm ${alarm.id}`, body(facts(pairs)));
}

// What the witnesses said of the same moment.
function alongside(alarm, piece, isChosen) {
  const [fromS, toS] = [piece.start_s - 10, isChosen ? (piece.end_s ?? Infinity) + 10 : Infinity];
  const near = alarm.evidence.filter((each) => (each.end_s ?? Infinity) >= fromS && each.start_s <= toS);
  const nearest = near
    .toSorted((a, b) => Math.abs(a.start_s - piece.start_s) - Math.abs(b.start_s - piece.start_s))
    .slice(0, 5);
  return near.filter((each) => nearest.includes(each));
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
      h(
        "div",
        { class: "row" },
        h("span", { class: "muted" }, `${since(alarm)} · ${whereabouts(alarm)}`),
        stateChips(alarm),
      ),
    ),
    countdown(alarm),
    may("operator") && h("div", { class: "row" }, nextStep(alarm, { class: "primary" }), others),
  );
}

function evidenceTable(alarm, rows) {
  const witness = (each) => [
    WITNESSES[each.witness] ?? each.witness,
    each.standing !== "valid" && [" ", chip(each.standing)],
  ];
  const look = (each) =>
    h(
      "a",
      { href: link(["alarms", alarm.id], { evidence: each.id }), title: when(each.start_s) },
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
  return table(columns, rows, "", (each) => ({ "data-key": each.id }));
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

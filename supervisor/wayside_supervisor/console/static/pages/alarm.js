// One alarm: what it is, what to do, who says so, and what has been done.

import { get, may, path, post } from "../api.js";
import { h, show } from "../dom.js";
import { clock, lasting, now, value, when, words } from "../format.js";
import { countdown, headline, nextStep, stateChips, whereabouts } from "../parts/alarm_list.js";
import { chip, prioritySymbol } from "../parts/badges.js";
import { body, card, facts, field, select, table, twoLines } from "../parts/blocks.js";
import { ask } from "../parts/dialog.js";
import { Evidence } from "../parts/evidence.js";
import { link } from "../routes.js";

const WITNESSES = { fibre: "Circuit against fibre", order: "Order of circuits", barrier: "Barrier", supervisor: "Supervisor" };
const CHANGES = { returned: "Returned to normal", recurred: "Came again", released: "Back on the list", out_of_service: "Held for maintenance", not_notified: "Could not notify" };
const SHELVES = [[1, "1 hour"], [4, "4 hours"], [12, "12 hours"], [24, "1 day"], [72, "3 days"], [168, "1 week"]];
const HIDDEN_FIELDS = ["boot", "cause", "check", "id", "arrival_s", "active"];
const LISTED = 8;
const SETTLED_S = 180;

export default function alarmPage(visit, query, id) {
  const [head, witnesses, side] = Array.from({ length: 3 }, () => h("div", { class: "stack" }));
  const evidence = new Evidence(visit);
  let latest = null;
  let drawnS = 0;
  const pieceOf = (alarm) => alarm.evidence.find((each) => String(each.id) === query.evidence) ?? incident(alarm);
  const redraw = visit.keep(4, async () => {
    if (!latest || (!latest.active && drawnS > (pieceOf(latest).end_s ?? Infinity) + SETTLED_S)) return;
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
    const advice = [alarm.advice, alarm.check].filter(Boolean).map((text) => h("p", {}, words(text.charAt(0)) + text.slice(1)));
    const details = Object.entries(pieceOf(alarm).fields).filter(([name]) => !HIDDEN_FIELDS.includes(name));
    show(
      side,
      advice.length > 0 && card("What to do", null, body(h("div", { class: "stack" }, advice))),
      card("Details", `Alarm ${alarm.id}`, body(facts([["Priority", words(alarm.priority)], ["First", when(alarm.first_s)], ["Occurrences", alarm.occurrences], ...details.map(([name, each]) => [name, value(each)]), ["Box", alarm.box && h("a", { href: link(["boxes", alarm.box]) }, alarm.box)]]))),
      card("History", null, body(h("ol", { class: "timeline" }, alarm.history.map(historyItem)))),
    );
    if (first) redraw();
  });
  return [head, h("div", { class: "columns" }, h("div", { class: "stack" }, witnesses, evidence.element), side)];
}

// The latest incident: from the first to the last of the witnesses that overlap with the newest.
function incident(alarm) {
  const relevant = alarm.evidence.filter((each) => each.standing !== "withdrawn" && each.condition === alarm.condition);
  const [newest] = relevant.length ? relevant : alarm.evidence;
  const together = relevant.filter((each) => (each.end_s ?? Infinity) >= newest.start_s - 5);
  const main = together.find((each) => each.witness === "fibre") ?? together.find((each) => each.witness !== "order") ?? newest;
  const start_s = Math.min(newest.start_s, ...together.map((each) => each.start_s));
  return { ...main, start_s, end_s: main.fields.lost_s >= 1 ? Math.min(main.end_s ?? Infinity, Math.max(...together.map((each) => each.end_s ?? now()))) : main.end_s };
}

function lead(alarm) {
  const act = (action, body, done) => post(path`api/alarms/${alarm.id}/${action}`, body).then(() => done);
  const text = (name) => field(words(name), h("input", { name, required: true, maxlength: 1000, autocomplete: "off" }));
  const button = (title, question) => h("button", { "data-key": title, onclick: () => ask({ confirm: title, ...question }) }, `${title}…`);
  const shelve = button("Shelve", {
    title: `Shelve ${headline(alarm)}`,
    text: "It leaves the list and notifies nobody until the time is up, unless it becomes more urgent.",
    fields: [text("reason"), field("For", select({ name: "hours" }, SHELVES, 4))],
    work: ({ reason, hours }) => act("shelve", { reason, hours: Number(hours) }, "Shelved"),
  });
  const comment = button("Comment", { title: "Add to the history", fields: [text("note")], work: (note) => act("comment", note, "Comment added") });
  const dismiss = button("Dismiss", {
    title: `Dismiss ${headline(alarm)}`,
    text: "This closes an alarm whose condition has not ended. Use it when no end will ever be reported, as for a sensor that was taken out.",
    fields: [text("reason")],
    work: (reason) => act("dismiss", reason, "Dismissed"),
  });
  const others = [!["closed", "shelved"].includes(alarm.state) && shelve, comment, may("admin") && alarm.active && dismiss];
  return h(
    "section",
    { class: `card lead ${alarm.state === "closed" ? "" : alarm.priority}` },
    prioritySymbol(alarm.priority),
    h("div", { class: "grow" }, h("h1", {}, headline(alarm)), h("div", { class: "row" }, h("span", { class: "muted" }, whereabouts(alarm)), stateChips(alarm))),
    countdown(alarm),
    may("operator") && h("div", { class: "row" }, nextStep(alarm, { class: "primary" }), others),
  );
}

function evidenceCard(alarm, query) {
  const witness = (each) => [WITNESSES[each.witness] ?? each.witness, each.standing !== "valid" && [" ", chip(each.standing)]];
  const look = (each) => h("a", { href: link(["alarms", alarm.id], { ...query, evidence: each.id }), title: when(each.start_s) }, now() - each.start_s < 43200 ? clock(each.start_s) : when(each.start_s));
  const columns = [
    { title: "Witness", class: "tight", cell: (each) => twoLines(witness(each), each.condition !== alarm.condition && each.title) },
    { title: "Says", class: "main", cell: (each) => each.text },
    { title: "From", class: "tight", named: true, cell: look },
    { title: "For", class: "tight", named: true, cell: (each) => (each.end_s == null ? "ongoing" : lasting(each.end_s - each.start_s)) },
  ];
  const rows = query.all ? alarm.evidence : alarm.evidence.slice(0, LISTED);
  const all = rows.length < alarm.evidence.length && h("a", { href: link(["alarms", alarm.id], { ...query, all: 1 }) }, `Show the last ${alarm.evidence.length}`);
  return card("Evidence", all, table(columns, rows, "", (each) => ({ "data-key": each.id })));
}

function historyItem(entry) {
  const what = [CHANGES[entry.change] ?? words(entry.change), entry.who && ` by ${entry.who}`];
  return h("li", { "data-key": entry.id }, h("div", {}, what), entry.note && h("div", { class: "small" }, entry.note), h("div", { class: "muted small" }, when(entry.time_s)));
}

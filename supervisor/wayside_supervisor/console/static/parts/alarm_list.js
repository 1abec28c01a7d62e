// Alarms in a table, and the buttons that answer them.

import { may, path, post } from "../api.js";
import { h } from "../dom.js";
import { ago, chainage, lasting, now, when } from "../format.js";
import { link } from "../routes.js";
import { chip, priorityBadge } from "./badges.js";
import { field, table, twoLines } from "./blocks.js";
import { ask, perform } from "./dialog.js";

const STATES = {
  unacknowledged: "Active",
  acknowledged: "Active",
  returned: "Returned to normal",
  latched: "Latched",
  shelved: "Shelved",
  suppressed: "Suppressed in a flood",
  out_of_service: "In maintenance",
  closed: "Closed",
};

export function alarmTable(alarms, nothing) {
  const columns = [
    { title: "Priority", class: "tight", cell: (alarm) => priorityBadge(alarm.priority) },
    { title: "Alarm", class: "main", cell: (alarm) => twoLines([title(alarm), " ", countdown(alarm)], alarm.text) },
    { title: "Where", class: "tight", cell: (alarm) => twoLines(alarm.line || alarm.box, chainage(alarm.chainage_m)) },
    { title: "State", class: "tight", cell: (alarm) => twoLines(STATES[alarm.state], stateNote(alarm)) },
    { title: "Since", class: "tight", cell: (alarm) => twoLines(when(alarm.latest_s), ago(alarm.latest_s)) },
    may("operator") && { class: "tight", cell: (alarm) => h("div", { class: "row" }, nextStep(alarm)) },
  ];
  const attributesOf = (alarm) => ({ "data-key": alarm.id, class: `${alarm.priority} ${isNew(alarm) ? "new" : ""}` });
  return table(columns.filter(Boolean), alarms, nothing, attributesOf);
}

export function headline(alarm) {
  return `${alarm.title} at ${alarm.place}`;
}

export function whereabouts(alarm) {
  return [alarm.line, chainage(alarm.chainage_m), alarm.box && `box ${alarm.box}`].filter(Boolean).join(" · ");
}

export function stateChips(alarm) {
  const note = stateNote(alarm);
  return [chip(STATES[alarm.state], alarm.active), note && chip(note)];
}

export function countdown(alarm) {
  if (alarm.arrival_s == null) return null;
  const seconds = Math.round(alarm.arrival_s - now());
  return (
    seconds > 0 && h("span", { class: "countdown" }, `Train in ${seconds < 120 ? `${seconds} s` : lasting(seconds)}`)
  );
}

// The one thing that an operator would do next, if there is one.
export function nextStep(alarm, attributes = {}) {
  const act = (action, done, body) =>
    post(path`api/alarms/${alarm.id}/${action}`, body).then(() => `${done}: ${headline(alarm)}`);
  const button = (text, onclick, more = "") =>
    h(
      "button",
      { onclick, "data-key": `${text} ${alarm.id}`, "aria-label": `${text}: ${headline(alarm)}`, ...attributes },
      text,
      more,
    );
  const reset = () =>
    ask({
      title: `Reset ${headline(alarm)}`,
      text: "This closes the alarm, and cannot be undone. Reset it once its cause has been dealt with.",
      fields: [field("What was done, if anything", h("input", { name: "note", maxlength: 1000, autocomplete: "off" }))],
      confirm: "Reset",
      grave: true,
      work: (note) => act("reset", "Reset", note),
    });
  if (!may("operator")) return null;
  if (isNew(alarm)) return button("Acknowledge", () => perform(() => act("acknowledge", "Acknowledged")));
  if (alarm.state === "latched") return button("Reset", reset, "…");
  return alarm.state === "shelved" && button("Unshelve", () => perform(() => act("unshelve", "Unshelved")));
}

// When it came, and when it first did if that is another time.
export function since(alarm) {
  const latest = `${when(alarm.latest_s)}, ${ago(alarm.latest_s)}`;
  return alarm.occurrences > 1
    ? `Last at ${latest} · ${alarm.occurrences} times since ${when(alarm.first_s)}`
    : `At ${latest}`;
}

function title(alarm) {
  const times = alarm.occurrences > 1 && [" ", chip(`${alarm.occurrences} times`)];
  return [h("a", { class: "name", href: link(["alarms", alarm.id]) }, headline(alarm)), times];
}

function isNew(alarm) {
  return !alarm.acknowledged && ["unacknowledged", "returned", "latched"].includes(alarm.state);
}

function stateNote(alarm) {
  if (alarm.hold_until_s) return `until ${when(alarm.hold_until_s)}`;
  if (alarm.state === "closed" || alarm.state === "suppressed") return "";
  return (alarm.acknowledged ? "acknowledged" : "not acknowledged") + (alarm.chattering ? ", chattering" : "");
}

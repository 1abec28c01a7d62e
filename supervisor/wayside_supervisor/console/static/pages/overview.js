// What is wrong and where, on one screen.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { count } from "../format.js";
import { summary } from "../frame.js";
import { alarmTable, countdown, headline, nextStep, since, stateChips, whereabouts } from "../parts/alarm_list.js";
import { mark, prioritySymbol, stateBadge } from "../parts/badges.js";
import { body, card, empty, heading, notice, select } from "../parts/blocks.js";
import { schematic } from "../parts/schematic.js";
import { windowNotices } from "../parts/windows.js";
import { link, stay } from "../routes.js";
import { fleetTiles } from "./fleet.js";

const ALARMS_SHOWN = 6;
const WAYS = { increasing: "Trains run to the right", decreasing: "Trains run to the left" };

export default function overview(visit, query) {
  const [head, lead, lines, list, boxes] = Array.from({ length: 5 }, () => h("div", { class: "stack" }));
  let fleet = null;
  const showAlarms = visit.keep(1, async () => {
    const alarms = await get("api/alarms", { limit: ALARMS_SHOWN });
    const undelivered = Object.entries(summary.undelivered).map(([name, amount]) =>
      notice(`${count(amount, "notification")} could not be sent to ${name}. Wayside keeps trying.`),
    );
    show(
      lead,
      alarms.length ? gravest(alarms[0]) : fleet && calm(fleet.counts),
      undelivered,
      windowNotices(summary.windows),
    );
    const all = h(
      "a",
      { href: "#/alarms" },
      summary.open > alarms.length ? `All ${summary.open} alarms` : "All alarms",
    );
    show(list, card("Alarms", all, alarmTable(alarms, "No alarm needs attention.")));
  });
  visit.keep(1, async () => {
    const site = await get("api/site", { line: query.line });
    if (visit.signal.aborted) return;
    show(head, heading(site.name, null, site.names.length > 1 && lineChooser(site, query.line)));
    const drawn = site.lines.map((line) =>
      card(line.name, WAYS[line.direction], schematic(line, lines.clientWidth - 2)),
    );
    show(
      lines,
      drawn.length
        ? drawn
        : card(
            "Line",
            null,
            empty(
              "There is no schematic yet. Describe the site in a layout file, and name it as ",
              h("code", {}, "layout"),
              " in the supervisor's config.",
            ),
          ),
    );
  });
  visit.keep(4, async () => {
    const first = fleet === null;
    fleet = await get("api/console/fleet", { limit: 5 });
    const item = (box) => h("li", {}, h("a", { href: link(["boxes", box.name]) }, box.name), stateBadge(box.condition));
    const content = h(
      "div",
      { class: "stack" },
      fleetTiles(fleet.counts, { brief: true }),
      h("ul", { class: "list" }, fleet.boxes.map(item)),
    );
    show(boxes, card("Fleet", h("a", { href: "#/fleet" }, `All ${count(fleet.total, "box", "boxes")}`), body(content)));
    if (first) showAlarms();
  });
  return [head, lead, lines, h("div", { class: "columns narrow-side" }, list, boxes)];
}

function gravest(alarm) {
  return h(
    "section",
    { class: `card lead ${alarm.priority}`, "aria-label": "The most urgent alarm", "data-key": alarm.id },
    prioritySymbol(alarm.priority),
    h(
      "div",
      { class: "grow" },
      h("p", { class: "title", "aria-live": "polite" }, headline(alarm)),
      h("p", {}, alarm.text),
      h(
        "div",
        { class: "row" },
        h("span", { class: "muted small" }, `${since(alarm)} · ${whereabouts(alarm)}`),
        stateChips(alarm),
      ),
    ),
    countdown(alarm),
    h(
      "div",
      { class: "row" },
      h("a", { class: "button primary", href: link(["alarms", alarm.id]) }, "See the evidence"),
      nextStep(alarm),
    ),
  );
}

function calm(counts) {
  const [watching, silent] = [counts.online + counts.degraded, counts.stale + counts.offline];
  const notes = [
    watching
      ? `${count(watching, "box is", "boxes are")} reporting.`
      : "No box is reporting, so nothing is being watched.",
    watching > 0 && silent > 0 && `${count(silent, "is", "are")} not.`,
    summary.shelved + summary.held > 0 &&
      `${count(summary.shelved + summary.held, "alarm is", "alarms are")} shelved or held.`,
  ];
  const text = h(
    "div",
    { class: "grow" },
    h("p", { class: "title" }, "No alarms"),
    h("p", { class: "muted" }, notes.filter(Boolean).join(" ")),
  );
  return h("section", { class: "card lead" }, mark(watching && !silent ? "good" : "warn", 30), text);
}

function lineChooser(site, chosen) {
  const first = site.names.length > site.lines.length || chosen ? "Lines with the gravest alarms" : "All lines";
  const onchange = (event) => stay(link([], { line: event.target.value }));
  return select({ "aria-label": "Line", onchange }, [["", first], ...site.names.map((name) => [name, name])], chosen);
}

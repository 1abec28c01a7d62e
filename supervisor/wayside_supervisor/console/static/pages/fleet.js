// Every box, worst first.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { ago, listOf, number, words } from "../format.js";
import { chip, prioritySymbol, stateBadge } from "../parts/badges.js";
import { card, heading, table, twoLines } from "../parts/blocks.js";
import { PAGE, filterForm, offsetOf, pager, searchBox } from "../parts/paging.js";
import { reloadLayoutButton } from "../parts/remote_care.js";
import { windowsOver } from "../parts/windows.js";
import { link, staying } from "../routes.js";
import { signalNamed } from "../signals.js";

const reading = (title, name, unit) => ({
  title,
  class: "number",
  named: true,
  cell: (box) =>
    typeof box.health[name] === "number" && ["online", "degraded"].includes(box.condition)
      ? `${number(box.health[name], 0)}${unit}`
      : "–",
});

const inMaintenance = ({ name, placed }) =>
  windowsOver({ box: name }, ...placed.map(([sensor, line]) => ({ name: sensor, line }))).length > 0;

const COLUMNS = [
  {
    title: "Box",
    class: "main",
    cell: (box) =>
      twoLines(h("a", { class: "name", href: link(["boxes", box.name]) }, box.name), box.problems.join(" ")),
  },
  {
    title: "State",
    class: "tight",
    cell: (box) => twoLines(stateBadge(box.condition), inMaintenance(box) && chip("in maintenance")),
  },
  {
    title: "Alarms",
    class: "tight",
    cell: (box) =>
      box.alarms > 0 &&
      h(
        "a",
        { class: "badge", href: link(["alarms"], { box: box.name }) },
        prioritySymbol(box.priority),
        `${box.alarms} open`,
      ),
  },
  {
    title: "Sensors",
    cell: (box) =>
      twoLines(
        listOf([...new Set(box.placed.map(([name]) => name))]) ||
          box.signals.map((signal) => signalNamed(signal).title).join(", "),
        box.group,
      ),
  },
  reading("CPU", "cpu_percent", " %"),
  reading("Memory", "memory_mb", " MB"),
  reading("Backlog", "backlog_records", ""),
  { title: "Heard", class: "number", named: true, cell: (box) => ago(box.last_seen_s) },
];

export default function fleet(visit, query) {
  const region = h("div", { class: "stack" });
  visit.keep(4, async () => {
    const page = await get("api/console/fleet", {
      condition: query.condition,
      search: query.search,
      limit: PAGE + 1,
      offset: offsetOf(query),
    });
    const nothing = query.condition || query.search ? "No box matches." : "No box has reported yet.";
    const list = table(COLUMNS, page.boxes.slice(0, PAGE), nothing, (box) => ({ "data-key": box.name }));
    show(region, fleetTiles(page.counts, { query }), card(null, null, list, pager("fleet", query, page.boxes)));
  });
  const subtitle = (query.condition || query.search) && ["Filtered. ", h("a", { href: "#/fleet" }, "Show all")];
  const search = filterForm("fleet", query, searchBox("search", "Box, sensor or group", query));
  return [heading("Fleet", subtitle, search, reloadLayoutButton()), region];
}

export function fleetTiles(counts, { query, brief } = {}) {
  const shown = ["online", "degraded", "stale", "offline", "revoked"].filter(
    (name) => name !== "revoked" || (counts.revoked && !brief),
  );
  const tile = (name) => {
    const isChosen = name === query?.condition;
    const href = link(["fleet"], { search: query?.search, condition: isChosen ? null : name });
    const label = `${words(name)} (${number(counts[name], 0)})`;
    const attributes = {
      class: "tile",
      href,
      ...(query && staying(href)),
      "aria-label": label,
      "aria-current": isChosen && "true",
    };
    return h(
      "a",
      attributes,
      h("b", {}, number(counts[name], 0)),
      counts[name] ? stateBadge(name) : h("span", { class: "muted" }, words(name)),
    );
  };
  return h("div", { class: brief ? "tiles two" : "tiles" }, shown.map(tile));
}

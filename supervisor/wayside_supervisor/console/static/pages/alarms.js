// The alarm list, and its history.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { number, words } from "../format.js";
import { summary } from "../frame.js";
import { alarmTable } from "../parts/alarm_list.js";
import { PRIORITIES } from "../parts/badges.js";
import { card, heading, select } from "../parts/blocks.js";
import { PAGE, filterForm, offsetOf, pager, searchBox } from "../parts/paging.js";
import { link, queryString, staying } from "../routes.js";

const VIEWS = [
  ["open", "Open", "No alarm needs attention."],
  ["shelved", "Shelved", "No alarm is shelved."],
  ["held", "Held", "No alarm is held back by a flood or a maintenance window."],
  ["all", "History", "There has been no alarm."],
];

export default function alarms(visit, query) {
  const [view, , nothing] = VIEWS.find(([name]) => name === query.view) ?? VIEWS[0];
  const filter = { view, box: query.box, priority: query.priority, search: query.search };
  const filtered = query.box || query.priority || query.search;
  const tabs = h("nav", { class: "tabs", "aria-label": "Views" });
  const list = h("div");
  visit.keep(view === "all" ? 10 : 1, async () => {
    const rows = await get("api/alarms", { ...filter, limit: PAGE + 1, offset: offsetOf(query) });
    const tab = ([name, title]) => {
      const attributes = {
        ...staying(link(["alarms"], { ...filter, view: name })),
        "aria-current": name === view && "page",
      };
      return h("a", attributes, title, name in summary && ` (${number(summary[name], 0)})`);
    };
    show(tabs, VIEWS.map(tab));
    show(
      list,
      card(
        null,
        null,
        alarmTable(rows.slice(0, PAGE), filtered ? "No alarm here matches the filter." : nothing),
        pager("alarms", query, rows),
      ),
    );
  });
  const priorities = [["", "Any priority"], ...PRIORITIES.map((name) => [name, words(name)])];
  const form = filterForm("alarms", query, [
    searchBox("search", "Search", query),
    select({ name: "priority", "aria-label": "Priority" }, priorities, query.priority),
  ]);
  const subtitle = filtered && [
    query.box ? `Only box ${query.box}. ` : "Filtered. ",
    h("a", { href: link(["alarms"], { view }) }, "Show all"),
  ];
  const download = h(
    "a",
    { class: "button", href: `api/alarms.csv${queryString(filter)}`, download: true },
    "Export CSV",
  );
  return [heading("Alarms", subtitle, form, download), tabs, list];
}

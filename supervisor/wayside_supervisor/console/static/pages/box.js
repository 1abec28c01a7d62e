// One box: its sensors, its criteria, its alarms and its health.

import { get, path } from "../api.js";
import { h, show } from "../dom.js";
import { ago, chainage, fact, number, words } from "../format.js";
import { alarmTable } from "../parts/alarm_list.js";
import { chip, stateBadge } from "../parts/badges.js";
import { body, card, facts, heading, more, notice, table, twoLines } from "../parts/blocks.js";
import { careCards, retireButton } from "../parts/remote_care.js";
import { windowNotices, windowsOver } from "../parts/windows.js";
import { link, sensorLink } from "../routes.js";
import { signalNamed } from "../signals.js";

const ALARMS_SHOWN = 10;
const SENSORS = [
  {
    title: "Sensor",
    class: "main",
    cell: (sensor) => h("a", { class: "name", href: sensorLink(sensor) }, sensor.name),
  },
  { title: "Kind", cell: (sensor) => words(sensor.family) },
  {
    title: "Where",
    cell: (sensor) =>
      sensor.line
        ? `${sensor.line}, ${chainage(sensor.from_m)} to ${chainage(sensor.to_m)}`
        : sensor.family === "vehicle"
          ? "On board"
          : "Not in the layout",
  },
];

export default function boxPage(visit, _query, name) {
  const region = h("div", { class: "stack" });
  visit.keep(3, async () => {
    const [{ box, sensors, problems }, alarms] = await Promise.all([
      get(path`api/console/boxes/${name}`),
      get("api/alarms", { box: name, limit: ALARMS_SHOWN + 1 }),
    ]);
    const care = await careCards(name, box);
    if (visit.signal.aborted) return;
    const status = box?.status ?? { sources: [], criteria: [], health: {} };
    const stateOf = (each) => twoLines(stateBadge(box.state === "online" ? each.state : "unknown"), each.cause);
    const sources = [
      { title: "Source", class: "main", cell: (each) => each.name },
      { title: "Signal", cell: (each) => signalNamed(each.signal).title },
      { title: "Sampling", cell: (each) => `${each.channels} × ${number(each.rate_hz, 1)} Hz` },
      { title: "State", cell: stateOf },
    ];
    const criteria = [
      {
        title: "Criterion",
        class: "main",
        cell: (each) => {
          const href = link(["criteria", each.name], { box: name, version: each.version, shadow: each.shadow || null });
          return [h("a", { class: "name", href }, `${each.name} ${each.version}`), " ", each.shadow && chip("shadow")];
        },
      },
      { title: "Source", named: true, cell: (each) => each.source },
      { title: "Crashes", named: true, cell: (each) => each.crashes },
      { title: "State", cell: stateOf },
    ];
    const subtitle = box
      ? [
          `Heard ${ago(box.last_seen_ns && box.last_seen_ns / 1e9)}`,
          status.group && ` · group ${status.group}`,
          status.software && ` · Wayside ${status.software}`,
        ]
      : "No box of this name has ever been heard.";
    const main = [
      card(
        "Alarms",
        h("a", { href: link(["alarms"], { box: name, view: "all" }) }, "History"),
        alarmTable(alarms.slice(0, ALARMS_SHOWN), "No alarm is open on this box."),
        alarms.length > ALARMS_SHOWN &&
          more("There are more.", h("a", { href: link(["alarms"], { box: name }) }, "All its open alarms")),
      ),
      sensors.length > 0 && card("Sensors", null, table(SENSORS, sensors)),
      card("Sources", null, table(sources, status.sources, "It has reported no source.")),
      card("Criteria", null, table(criteria, status.criteria, "It has reported no criterion.")),
      care,
    ];
    const health = Object.entries(status.health).map(fact);
    const side = card(
      box?.state === "online" ? "Health" : "Health when last heard",
      null,
      body(health.length ? facts(health) : h("p", { class: "muted" }, "Nothing reported.")),
    );
    show(
      region,
      heading(
        name,
        subtitle,
        box && stateBadge(box.retired ? "retired" : box.revoked ? "revoked" : box.state),
        h("a", { class: "button", href: link(["captures"], { box: name }) }, "Captures"),
        retireButton(name, box),
      ),
      problems.map((text) => notice(text)),
      windowNotices(windowsOver({ box: name }, ...sensors)),
      h("div", { class: "columns narrow-side" }, h("div", { class: "stack" }, main), side),
    );
  });
  return region;
}

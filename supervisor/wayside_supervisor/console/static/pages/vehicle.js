// One measuring vehicle: its route on the map, its speed, and the switches that it has passed.

import { get, ns, path, records } from "../api.js";
import { h, show } from "../dom.js";
import { chainage, number, when, words } from "../format.js";
import { stateBadge } from "../parts/badges.js";
import { body, card, notice, table } from "../parts/blocks.js";
import { Chart, lineOf } from "../parts/chart.js";
import { routeMap } from "../parts/route_map.js";
import { followSensor } from "../parts/sensor.js";
import { NOT_HEARD, stateAt } from "../states.js";

const SWITCHES = 20;
const FIXES = { known: ["watching", "Place known"], ambiguous: ["unknown", "Track in doubt"] };

const COLUMNS = [
  { title: "Passed", class: "tight", cell: (each) => when(each.t) },
  { title: "Switch", class: "main", cell: (each) => each.switch ?? each.id ?? "Not on the map" },
  { title: "Approach", cell: (each) => words(each.approach ?? "facing") },
  {
    title: "Set to",
    named: true,
    cell: (each) => each.set_to ?? (each.diverted == null ? "" : each.diverted ? "the siding" : "the main line"),
  },
  {
    title: "Read by",
    named: true,
    cell: (each) => [each.criterion, each.error && ` (${each.error.replaceAll("_", " ")})`],
  },
];

export default function vehicle(visit, query, box) {
  const [badge, tiles, map, list] = [
    h("span", { class: "row" }),
    h("div", { class: "tiles" }),
    h("div", { class: "stack" }),
    h("div"),
  ];
  const speed = new Chart(visit, { title: "Speed", unit: "km/h; below 0 it runs backwards", floor: 0, height: 170 });
  const draw = async (sensor, fromS, toS, atS) => {
    const [found, fix, speeds, ...passed] = await Promise.all([
      get(path`api/console/vehicles/${box}`, { source: sensor.source, since_ns: ns(fromS), until_ns: ns(toS) }),
      stateAt(sensor, "fix", atS),
      records("series", sensor, "speed", { fromS, toS, limit: 4000 }),
      ...["switch", "turnout"].map((kind) => records("events", sensor, kind, { toS, limit: SWITCHES })),
    ]);
    const upTo = (rows) => rows.findLast((each) => each.t <= (atS ?? toS));
    const [here, pace] = [upTo(found.route), upTo(speeds)];
    const tile = (text, label) =>
      text && h("div", { class: "tile" }, h("span", { class: "muted" }, label), h("b", {}, text));
    show(badge, fix.heard ? fix.cause : NOT_HEARD, stateBadge(...(FIXES[fix.state] ?? ["unknown"])));
    show(
      tiles,
      here && tile(here.track ?? "Unknown", `Track at ${when(here.t)}`),
      tile(chainage(here?.chainage_m), "Chainage"),
      here?.confidence != null && tile(`${number(Math.floor(here.confidence * 100), 0)} %`, "Confidence"),
      pace?.speed_kmh != null && tile(`${number(Math.abs(pace.speed_kmh), 0)} km/h`, "Speed"),
    );
    show(map, found.problem && notice(found.problem), routeMap(found, here, map.parentElement.clientWidth));
    const nothing = "No speed was reported at this time. It comes from the criterion eddy-speed.";
    speed.draw({ lines: [lineOf(speeds, "speed_kmh", { label: "Speed" })], range: [fromS, toS], nothing });
    const newest = passed.flat().toSorted((a, b) => b.t - a.t);
    show(list, table(COLUMNS, newest.slice(0, SWITCHES), "It has passed no switch yet."));
  };
  return [
    followSensor(visit, { family: "vehicle", box }, query, { spanS: 600, everyS: 3 }, draw),
    tiles,
    card("Ten minutes", badge, body(h("div", { class: "stack" }, map, speed.element))),
    card("Switches", `The last ${SWITCHES} up to this time`, list),
  ];
}

// One barrier: the view from above, each receiver's margin, and what has been in the beams.

import { listed, records } from "../api.js";
import { h, show } from "../dom.js";
import { lasting, number, when, words } from "../format.js";
import { chip, stateBadge } from "../parts/badges.js";
import { drawBarrier } from "../parts/barrier_plan.js";
import { body, card, table } from "../parts/blocks.js";
import { Chart } from "../parts/chart.js";
import { followSensor } from "../parts/sensor.js";
import { sensorLink } from "../routes.js";
import { NOT_HEARD } from "../states.js";

const OBJECTS = 15;

export default function barrier(visit, query, box) {
  const [badge, plan, list] = [h("span", { class: "row" }), h("div"), h("div")];
  const margins = new Chart(visit, {
    title: "Margin of each receiver's worst beam",
    unit: "dB; at 0 it can no longer be judged",
    floor: 0,
    height: 170,
    x: { label: "Receiver", digits: 0, steps: [1, 2, 5, 10, 20, 50] },
  });
  const head = followSensor(
    visit,
    { family: "barrier", box },
    query,
    { spanS: 60, everyS: 2 },
    async (sensor, _fromS, toS, atS) => {
      const thenS = atS ? atS + 0.01 : toS;
      const [{ state, reports }, rows] = await Promise.all([
        drawBarrier(plan, sensor, thenS),
        records("series", sensor, "margin", { fromS: thenS - 60, toS: thenS, limit: 2000 }),
      ]);
      show(badge, state.heard ? state.cause : NOT_HEARD, stateBadge(state.state));
      const latest = [...new Map(rows.map((row) => [row.channel, row.margin_db ?? null]))].toSorted(
        (a, b) => a[0] - b[0],
      );
      const bars = {
        label: "Margin, by receiver",
        x: latest.map(([receiver]) => receiver),
        y: latest.map(([, margin]) => margin),
        bars: true,
      };
      margins.draw({ lines: [bars], range: [-0.6, (bars.x.at(-1) ?? 0) + 0.6] });
      show(list, table(columnsOf(sensor), objectsOf(reports).slice(0, OBJECTS), "No object has been reported."));
    },
  );
  return [
    head,
    card("Beams", badge, body(h("div", { class: "stack" }, plan, margins.element))),
    card("Objects", `The last ${OBJECTS} up to this time`, list),
  ];
}

// An object is reported again whenever its region or class changes. Gives the reports of each, newest object first.
function objectsOf(reports) {
  const [present, objects] = [new Map(), []];
  for (const report of reports) {
    if (report.active && !present.has(report.id)) objects.push(present.set(report.id, []).get(report.id));
    present.get(report.id)?.push(report);
    if (!report.active) present.delete(report.id);
  }
  return objects.toReversed();
}

// Each cell tells of the object's whole stay, not of where it was last.
function columnsOf(sensor) {
  const all = (reports, name) => reports.flatMap((each) => each[name] ?? []);
  const extent = (axis) => (reports) => {
    const [from, to] = [all(reports, `${axis}_min_m`), all(reports, `${axis}_max_m`)];
    return from.length > 0 && `${number(Math.min(...from), 1)} to ${number(Math.max(...to), 1)} m`;
  };
  const seen = (reports) => {
    const gravest = reports.find((each) => each.vital) ?? reports[0];
    return h("a", { href: sensorLink(sensor, gravest.t) }, when(reports[0].t));
  };
  const kinds = (reports) => [...new Set(all(reports, "object"))].filter((kind) => kind !== "unclassified");
  const stay = (reports) =>
    reports.at(-1).active ? "no end yet" : lasting(reports.at(-1).duration_s ?? reports.at(-1).t - reports[0].t);
  const zones = (reports) => [
    [...new Set(all(reports, "zones").flatMap(listed))].join(", "),
    " ",
    reports.some((each) => each.vital) && chip("vital", true),
  ];
  return [
    { title: "Seen", class: "tight", cell: seen },
    { title: "As", class: "tight", cell: (reports) => words(kinds(reports).join(", then ") || "unclassified") },
    { title: "For", class: "tight", named: true, cell: stay },
    { title: "Along", class: "tight", named: true, cell: extent("along") },
    { title: "Across", class: "tight", named: true, cell: extent("across") },
    { title: "Zones entered", cell: zones },
  ];
}

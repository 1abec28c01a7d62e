// One barrier: the view from above, each receiver's margin, and what has been in the beams.

import { listed, records } from "../api.js";
import { h, show } from "../dom.js";
import { number, when, words } from "../format.js";
import { stateBadge } from "../parts/badges.js";
import { drawBarrier } from "../parts/barrier_plan.js";
import { body, card, table } from "../parts/blocks.js";
import { Chart } from "../parts/chart.js";
import { followSensor } from "../parts/sensor.js";
import { sensorLink } from "../routes.js";
import { NOT_HEARD } from "../states.js";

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
      const columns = [
        { title: "Seen", class: "main", cell: (each) => h("a", { href: sensorLink(sensor, each.t) }, when(each.t)) },
        { title: "As", cell: (each) => words(each.object ?? "unclassified") },
        {
          title: "Along",
          named: true,
          cell: (each) => `${number(each.along_min_m, 1)} to ${number(each.along_max_m, 1)} m`,
        },
        {
          title: "Across",
          named: true,
          cell: (each) => `${number(each.across_min_m, 1)} to ${number(each.across_max_m, 1)} m`,
        },
        { title: "Zones", cell: (each) => listed(each.zones).join(", ") + (each.vital ? " (vital)" : "") },
      ];
      show(list, table(columns, lastWords(reports).slice(0, 15), "No object has been reported."));
    },
  );
  return [
    head,
    card("Beams", badge, body(h("div", { class: "stack" }, plan, margins.element))),
    card("Objects", null, list),
  ];
}

// An object is reported again whenever its region or class changes: keep the last report of each, newest first.
function lastWords(reports) {
  const next = new Map();
  return reports.toReversed().filter((report) => {
    const isLast = report.active && !next.get(report.id)?.active;
    next.set(report.id, report);
    return isLast;
  });
}

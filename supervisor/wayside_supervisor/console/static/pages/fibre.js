// One fibre: its waterfall with the trains' tracks, and the trains that have passed.

import { records } from "../api.js";
import { h, show } from "../dom.js";
import { lasting, number, when, words } from "../format.js";
import { stateBadge } from "../parts/badges.js";
import { body, card, table } from "../parts/blocks.js";
import { followSensor } from "../parts/sensor.js";
import { Waterfall } from "../parts/waterfall.js";
import { NOT_HEARD, stateAt } from "../states.js";

const TRAINS = 20;
const ENDS = { left: "Left the fibre", lost: "Lost", gap: "The samples stopped", end: "The recording ended" };

export default function fibre(visit, query, box) {
  const waterfall = new Waterfall(visit);
  const [state, list] = [h("span", { class: "row" }), h("div")];
  const head = followSensor(
    visit,
    { family: "fibre", box },
    query,
    { spanS: 180, everyS: 3 },
    async (sensor, fromS, toS, atS) => {
      const [trains, health] = await Promise.all([
        records("events", sensor, "train", { toS, limit: TRAINS }),
        stateAt(sensor, "fibre", atS),
        waterfall.load(sensor, fromS, toS),
      ]);
      show(
        state,
        health.heard ? health.cause : NOT_HEARD,
        stateBadge(health.state === "ok" ? "watching" : health.state),
      );
      const columns = [
        { title: "Last heard", class: "main", cell: (each) => when(each.t) },
        {
          title: "Towards",
          named: true,
          cell: (each) => (each.speed_kmh < 0 === Boolean(sensor.reversed) ? "Higher chainage" : "Lower chainage"),
        },
        { title: "Speed", class: "number", cell: (each) => `${number(Math.abs(each.speed_kmh), 0)} km/h` },
        { title: "Length", class: "number", cell: (each) => `${number(each.length_m, 0)} m` },
        {
          title: "Followed for",
          class: "number",
          named: true,
          cell: (each) => (each.duration_s == null ? "–" : lasting(each.duration_s)),
        },
        { title: "Then", cell: (each) => ENDS[each.ended] ?? words(each.ended ?? "") },
      ];
      show(list, table(columns, trains.toReversed(), "No train has passed yet."));
    },
  );
  return [
    head,
    card("Three minutes", state, body(waterfall.element)),
    card("Trains", `The last ${TRAINS} up to this time`, list),
  ];
}

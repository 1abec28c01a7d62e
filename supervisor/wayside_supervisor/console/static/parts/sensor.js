// What the pages of sensors share: finding the sensor, choosing the time, and its alarms and windows.

import { get, path } from "../api.js";
import { h, show } from "../dom.js";
import { chainage, now, when } from "../format.js";
import { amend, link } from "../routes.js";
import { alarmTable } from "./alarm_list.js";
import { card, notice } from "./blocks.js";
import { atOf, timeIn, timePicker } from "./time_picker.js";
import { windowNotices, windowsOver } from "./windows.js";

// The sensor as the layout describes it, or as much as its address says.
export async function findSensor({ family, box, source, channel }) {
  const known = await get(path`api/console/boxes/${box}`);
  const matches = (each) =>
    each.family === family &&
    (each.channel ?? null) === (channel ?? null) &&
    (!source || !each.source || each.source === source);
  const found = known.sensors.find(matches) ?? {
    family,
    box,
    channel,
    name: [box, source, channel].filter((part) => part != null && part !== "").join("/"),
  };
  return { ...found, source: source || found.source, boxState: known.box?.state ?? "unknown" };
}

// Gives the top of the page, and calls `draw(sensor, fromS, toS, atS)` for the latest `spanS`, or around a chosen time.
export function followSensor(visit, address, query, { spanS, everyS }, draw) {
  const [title, news] = [h("div"), h("div", { class: "stack" })];
  let atS = timeIn(query);
  let sensor = null;
  const picker = timePicker((chosenS) => {
    atS = chosenS;
    amend({ at: atOf(atS) });
    offerSteps();
    redraw();
  });
  const offerSteps = () => picker.update(atS, atS ?? now() - spanS / 2, spanS);
  const redraw = visit.keep(
    () => (atS && now() - atS > spanS + 60 ? null : everyS),
    async () => {
      const isFirst = sensor === null;
      sensor = await findSensor({ ...address, source: query.source });
      if (visit.signal.aborted) return;
      if (isFirst) showNews();
      const place = sensor.line && `${sensor.line} · ${chainage(sensor.from_m)} to ${chainage(sensor.to_m)} · `;
      const box = h("a", { href: link(["boxes", sensor.box]) }, `box ${sensor.box}`);
      document.title = `${sensor.name} · Wayside`;
      show(
        title,
        h("h1", {}, sensor.name),
        h("p", { class: "muted" }, place, box, atS ? ` · around ${when(atS)}` : " · live"),
      );
      offerSteps();
      const toS = atS ? Math.min(atS + spanS / 2, now()) : now();
      await draw(sensor, toS - spanS, toS, atS);
    },
  );
  // These are of the present, whatever time is drawn.
  const showNews = visit.keep(3, async () => {
    if (!sensor) return;
    const found = await get(path`api/console/boxes/${sensor.box}/alarms`, { place: sensor.name });
    show(
      news,
      !atS && sensor.boxState !== "online" && notice("Its box is not online, so its state now is unknown."),
      windowNotices(windowsOver(sensor)),
      found.length > 0 && card(found.length > 1 ? "Its alarms now" : "Its alarm now", null, alarmTable(found)),
    );
  });
  return [h("div", { class: "heading" }, title, picker.element), news];
}

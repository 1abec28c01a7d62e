// What the pages of a circuit, a fibre and a barrier share: finding the sensor, and choosing the time.

import { get, path } from "../api.js";
import { h, show } from "../dom.js";
import { chainage, now, when } from "../format.js";
import { currentRoute, link } from "../routes.js";
import { heading, notice } from "./blocks.js";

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

// Gives the page's heading, and calls `draw(sensor, fromS, toS)` for the latest `spanS`, or around the address's time.
export function followSensor(visit, address, query, { spanS, everyS }, draw) {
  const atS = Number(query.at) > 0 ? Number(query.at) / 1000 : null;
  const head = h("div", { class: "stack" });
  const { parts } = currentRoute();
  const goTo = (text, seconds) =>
    h("a", { class: "button", href: link(parts, { ...query, at: seconds && Math.round(seconds * 1000) }) }, text);
  visit.keep(atS && now() - atS > spanS + 60 ? null : everyS, async () => {
    const sensor = await findSensor({ ...address, source: query.source });
    const toS = atS ? Math.min(atS + spanS / 2, now()) : now();
    const place = sensor.line && `${sensor.line} · ${chainage(sensor.from_m)} to ${chainage(sensor.to_m)} · `;
    const subtitle = [
      place,
      h("a", { href: link(["boxes", sensor.box]) }, `box ${sensor.box}`),
      atS ? ` · around ${when(atS)}` : " · live",
    ];
    const later = atS && toS + spanS < now() && goTo("Later", atS + spanS);
    const silent =
      !atS && sensor.boxState !== "online" && notice("Its box is not online, so its state now is unknown.");
    if (visit.signal.aborted) return;
    show(
      head,
      heading(sensor.name, subtitle, goTo("Earlier", toS - 1.5 * spanS), later, atS && goTo("Live", null)),
      silent,
    );
    await draw(sensor, toS - spanS, toS, atS);
  });
  return head;
}

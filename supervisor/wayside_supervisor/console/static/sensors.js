// Sensors by the names that maintainers use. A sensor here is {name, family, box, source, channel}.

import { get } from "./api.js";
import { h } from "./dom.js";
import { listOf } from "./format.js";

const FRESH_MS = 30000;

let byBox = new Map();
let loaded = null;
let loadedMs = -Infinity;

const described =
  (box) =>
  ([name, family, source, channel]) => ({ name, family, box, source, channel });

// For a page about one box. A large site's whole list takes a while.
export async function loadSensorsOf(box) {
  const found = box ? await get("api/console/sensors", { box }) : {};
  for (const [name, rows] of Object.entries(found)) byBox.set(name, rows.map(described(name)));
}

export function loadSensors() {
  if (performance.now() - loadedMs < FRESH_MS) return loaded;
  loadedMs = performance.now();
  return (loaded = get("api/console/sensors").then(
    (found) => (byBox = new Map(Object.entries(found).map(([box, rows]) => [box, rows.map(described(box))]))),
    (error) => {
      loadedMs = -Infinity;
      throw error;
    },
  ));
}

// Those that a source reads, or a whole box.
export function sensorsOn({ box, source }) {
  return (byBox.get(box) ?? []).filter((each) => !source || !each.source || each.source === source);
}

export function sourceName({ box, source }) {
  return listOf(sensorsOn({ box, source }).map((each) => each.name)) || [box, source].filter(Boolean).join("/");
}

// Only a track circuit is one channel. Any other channel is part of its sensor.
export function channelName(input, channel) {
  return sensorsOn(input).find((each) => each.channel === channel)?.name ?? `channel ${channel}`;
}

// Fills a <select> with a group for each box. `optionsOf(sensors, box)` gives [value, text] pairs.
export function offerSensors(control, optionsOf, chosen) {
  const option = ([value, text]) => h("option", { value }, text);
  const groups = [...byBox].map(([box, sensors]) => h("optgroup", { label: box }, optionsOf(sensors, box).map(option)));
  for (const old of control.querySelectorAll("optgroup")) old.remove();
  control.append(...groups.filter((group) => group.firstChild));
  if (chosen && [...control.options].some((each) => each.value === chosen)) control.value = chosen;
}

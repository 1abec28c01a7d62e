// Any criterion's results on one box: its states, its series and its events.

import { get, path } from "../api.js";
import { h, show } from "../dom.js";
import { fact, now, when, words } from "../format.js";
import { stateBadge } from "../parts/badges.js";
import { body, card, empty, heading, notice, select, table } from "../parts/blocks.js";
import { Chart, lineOf } from "../parts/chart.js";
import { atOf, timeIn, timePicker } from "../parts/time_picker.js";
import { amend, link, stay } from "../routes.js";
import { channelName, loadSensors, sourceName } from "../sensors.js";

const SPANS = [
  [120, "2 minutes"],
  [600, "10 minutes"],
  [3600, "1 hour"],
  [86400, "1 day"],
];
const [MOST_CHARTS, MOST_CHANNELS, EVENTS_LISTED] = [16, 8, 50];
const IS_LIMIT = /threshold|limit/;

export default function criterion(visit, query, name) {
  const [head, states, events] = Array.from({ length: 3 }, () => h("div", { class: "stack" }));
  const plots = h("div", { class: "pair" });
  const nothing = empty("It has recorded no numbers in this time.");
  const charts = new Map();
  const spanS = Number(query.span) || (query.at ? 120 : 600);
  const go = (change) => link(["criteria", name], { ...query, ...change });
  const picker = timePicker((chosenS) => {
    Object.assign(query, { at: atOf(chosenS), span: spanS });
    amend(query);
    refresh();
  });

  const refresh = visit.keep(5, async () => {
    const [places] = await Promise.all([get(path`api/criteria/${name}`), loadSensors()]);
    const fits = (each) =>
      (!query.box || each.box === query.box) &&
      (!query.version || each.version === query.version) &&
      (!query.shadow || each.shadow);
    const place = places.find((each) => fits(each) && each.shadow === Boolean(query.shadow)) ?? places.find(fits);
    if (!place) {
      return show(head, heading(name), notice("No box has run this criterion, or this version of it, yet."));
    }
    const { box, version, shadow } = place;
    const until_s = timeIn(query) && timeIn(query) + spanS;
    const asked = { box, version, shadow, channel: query.channel, span_s: spanS, until_s };
    const found = await get(path`api/criteria/${name}/results`, asked);
    if (visit.signal.aborted) return;
    const { source } = found.states[0] ?? found.events[0] ?? {};
    const placeOf = (each) =>
      each.channel == null ? "" : channelName({ box, source: each.source ?? source }, each.channel);
    picker.update(timeIn(query), found.from_s, spanS);
    const subtitle = [
      `Version ${version}${shadow ? ", in shadow," : ""} on `,
      h("a", { href: link(["boxes", box]) }, `box ${box}`),
      query.channel && [
        `, ${placeOf({ channel: Number(query.channel) })} (`,
        h("a", { href: go({ channel: null }) }, "all channels"),
        ")",
      ],
      until_s ? ` · from ${when(found.from_s)}` : " · live",
    ];
    const cut = found.is_cut && notice("Only the newest records are drawn. Choose a shorter time, or one channel.");
    show(head, heading(name, subtitle, stateBadge(place.state), controls(places, place, spanS, go)), cut);
    show(
      states,
      found.states.length > 0 &&
        card(until_s ? "States at the end" : "States", null, table(stateColumns(go, box, placeOf), found.states)),
    );
    show(
      events,
      card(
        "Events",
        found.events.length > EVENTS_LISTED && `The newest ${EVENTS_LISTED}`,
        table(eventColumns(placeOf), found.events.slice(0, EVENTS_LISTED), "No event in this time."),
      ),
    );
    const wanted = chartsOf(found, placeOf);
    for (const [key, { title, lines }] of wanted) {
      if (!charts.has(key)) charts.set(key, new Chart(visit, { title }));
      if (!charts.get(key).element.isConnected) plots.append(charts.get(key).element);
      charts.get(key).draw({ lines, range: [found.from_s, Math.min(found.to_s, now())], bands: alarmBands(found) });
    }
    for (const [key, chart] of charts) if (!wanted.has(key)) chart.element.remove();
    nothing.hidden = wanted.size > 0;
  });
  return [head, picker.element, states, card("Measurements", null, body(plots, nothing)), events];
}

function controls(places, place, spanS, go) {
  const text = (each) => `${each.box}, ${each.version}${each.shadow ? " (shadow)" : ""}`;
  const choose = (event) => {
    const { box, version, shadow } = places[event.target.value];
    stay(go({ box, version, shadow: shadow ? 1 : null }));
  };
  const options = places.map((each, index) => [index, text(each)]);
  const span = (event) => stay(go({ span: event.target.value }));
  return [
    places.length > 1 && select({ "aria-label": "Box and version", onchange: choose }, options, places.indexOf(place)),
    select({ "aria-label": "Time shown", onchange: span }, SPANS, spanS),
  ];
}

// A chart for each field that holds numbers, with a line for each channel. A threshold joins the field before it.
function chartsOf({ series, events }, placeOf) {
  const charts = new Map();
  const ofEvents = Map.groupBy(events.toReversed(), (each) => each.kind);
  for (const [kind, rows] of [...Object.entries(series), ...ofEvents]) {
    const numbers = rows.flatMap(({ fields }) => Object.keys(fields).filter((key) => typeof fields[key] === "number"));
    const names = [...new Set(numbers)].toSorted((a, b) => IS_LIMIT.test(a) - IS_LIMIT.test(b));
    const channels = [...Map.groupBy(rows, placeOf)].toSorted(([a], [b]) =>
      a.localeCompare(b, "en", { numeric: true }),
    );
    for (const name of names) {
      const isLimit = IS_LIMIT.test(name) && name !== names[0];
      const key = `${kind}.${isLimit ? names[0] : name}`;
      if (!charts.has(key) && charts.size < MOST_CHARTS)
        charts.set(key, { title: `${words(kind)}: ${name}`, lines: [] });
      channels.slice(0, MOST_CHANNELS).forEach(([place, own], index) => {
        const look = ofEvents.has(kind) ? { dots: true, width: 0 } : { dash: isLimit, width: isLimit ? 1 : 1.5 };
        const label = isLimit ? name : place || name;
        const flat = own.map(({ t, fields }) => ({ t, y: fields[name] }));
        const style = { label, unlisted: isLimit && index > 0, colour: `trace-${(index % 4) + 1}`, ...look };
        charts.get(key)?.lines.push(lineOf(flat, "y", style));
      });
    }
  }
  return charts;
}

function alarmBands({ events, to_s }) {
  const changes = events.filter((each) => "active" in each.fields).toReversed();
  const same = (a, b) => a.kind === b.kind && a.channel === b.channel && a.fields.id === b.fields.id;
  return changes
    .filter((each) => each.fields.active === true)
    .map((each) => ({
      label: words(each.kind).toLowerCase(),
      from: each.t,
      to: changes.find((next) => next.t > each.t && same(each, next))?.t ?? to_s,
      colour: "critical",
    }));
}

const described = (fields) =>
  Object.entries(fields)
    .map((each) => fact(each).join(": "))
    .join(" · ");

function stateColumns(go, box, placeOf) {
  const state = ({ heard, fields: { active, state } }) => {
    if (!heard) return stateBadge("unknown");
    return active == null
      ? stateBadge(String(state))
      : stateBadge(active ? "failed" : "idle", active ? "Active" : "Not active");
  };
  const channel = (each) => each.channel != null && h("a", { href: go({ channel: each.channel }) }, placeOf(each));
  return [
    { title: "Kind", class: "main", cell: (each) => words(each.kind) },
    { title: "Where", cell: (each) => channel(each) || sourceName({ box, source: each.source }) },
    { title: "State", cell: state },
    { title: "Last reported", class: "tight", named: true, cell: (each) => when(each.t) },
  ];
}

const eventColumns = (placeOf) => [
  { title: "Time", class: "tight", cell: (each) => when(each.t) },
  { title: "Kind", class: "tight", cell: (each) => words(each.kind) },
  { title: "Where", class: "tight", cell: placeOf },
  { title: "Fields", class: "main", cell: (each) => h("span", { class: "small" }, described(each.fields)) },
];

// One track circuit: its level, and each passage over the circuit's own baseline.

import { listed, records } from "../api.js";
import { h, show } from "../dom.js";
import { lasting, number, when, words } from "../format.js";
import { chip } from "../parts/badges.js";
import { body, card, table } from "../parts/blocks.js";
import { Chart } from "../parts/chart.js";
import { CircuitCharts, limitsOf } from "../parts/circuit_charts.js";
import { followSensor } from "../parts/sensor.js";
import { stateAt } from "../states.js";

const PASSAGES = 50;
const TRACES = 12;
const PERCENT = Array.from({ length: 51 }, (_, index) => 2 * index);

export default function circuit(visit, query, box, channel) {
  const charts = new CircuitCharts(visit);
  const traces = new Chart(visit, {
    title: "Residual through the passage",
    unit: "mV RMS",
    floor: 0,
    height: 240,
    x: { unit: "%", digits: 0 },
  });
  const trend = new Chart(visit, {
    title: "Greatest residual of each passage",
    unit: "mV RMS",
    floor: 0,
    height: 240,
    x: { label: "Passage", digits: 0, steps: [1, 2, 5, 10, 20] },
  });
  const [tiles, list] = [h("div", { class: "tiles" }), h("div")];
  let chosenS = null;
  const address = { family: "circuit", box, channel: Number(channel) };
  const head = followSensor(visit, address, query, { spanS: 300, everyS: 5 }, async (sensor, fromS, toS, atS) => {
    const [passages, [health], { state }] = await Promise.all([
      records("events", sensor, "passage", { toS, limit: PASSAGES }),
      records("series", sensor, "circuit_health", { fromS: toS - 3600, toS, limit: 1 }),
      stateAt(sensor, "occupancy", atS),
      charts.load(sensor, fromS, toS),
    ]);
    const usualMv = passages.findLast((each) => each.usual_mv != null)?.usual_mv;
    const tile = (text, label) =>
      text != null && h("div", { class: "tile" }, h("span", { class: "muted" }, label), h("b", {}, text));
    show(
      tiles,
      tile(words(state), "The receiver reads"),
      tile(health?.score == null ? null : `${number(health.score, 0)} / 100`, "Health"),
      tile(health?.clear_mv == null ? null : `${number(health.clear_mv, 0)} mV`, "Clear level"),
      tile(usualMv == null ? "Learning" : `${number(usualMv)} mV`, "Usual residual"),
      tile(health?.hours_to_limit == null ? null : lasting(health.hours_to_limit * 3600), "Until the level's limit"),
    );
    const chosen =
      passages.find((each) => each.t === chosenS) ?? passages.find((each) => atS && each.t >= atS) ?? passages.at(-1);
    const limits = [...limitsOf(sensor), ...(usualMv == null ? [] : [{ label: "usual", y: usualMv }])];
    const nothing = "No train has passed yet.";
    traces.draw({ lines: traceLines(passages, chosen), limits: limitsOf(sensor), range: [0, 100], nothing });
    const bars = {
      label: "Oldest to newest",
      x: passages.map((_, index) => index + 1),
      y: passages.map((each) => each.max_mv ?? null),
      bars: true,
    };
    trend.draw({ lines: [bars], limits, range: [0.4, Math.max(passages.length, 10) + 0.6], nothing });
    const choose = (each) => () => {
      chosenS = each.t;
      dispatchEvent(new Event("refresh"));
    };
    show(
      list,
      table(columns(chosen, choose), passages.toReversed(), "", (each) => ({ "data-key": each.t })),
    );
    list.hidden = !passages.length;
  });
  const pair = h("div", { class: "pair" }, traces.element, trend.element);
  return [
    head,
    tiles,
    card("Five minutes", null, body(charts.element)),
    card("Passages", `The last ${PASSAGES} up to this time`, body(pair), list),
  ];
}

// The baseline is, at each point of a passage, the median of the passages that had no tag.
function traceLines(passages, chosen) {
  const traced = passages.filter((each) => listed(each.trace_mv).length > 1);
  const along = (passage) => {
    const trace = listed(passage.trace_mv);
    return PERCENT.map((percent) => trace[Math.round((percent / 100) * (trace.length - 1))]);
  };
  const sound = traced.filter((each) => !listed(each.tags).length).map(along);
  const median = (index) => sound.map((trace) => trace[index]).toSorted((a, b) => a - b)[sound.length >> 1];
  const others = traced.filter((each) => each !== chosen).slice(-TRACES);
  return [
    ...others.map((each, index) => ({
      label: "Other passages",
      unlisted: index > 0,
      x: PERCENT,
      y: along(each),
      colour: "faint",
      width: 1,
    })),
    sound.length >= 3 && {
      label: "Baseline",
      x: PERCENT,
      y: PERCENT.map((_, index) => median(index)),
      colour: "trace-3",
      dash: true,
      width: 2,
    },
    traced.includes(chosen) && {
      label: when(chosen.t - chosen.duration_s),
      x: PERCENT,
      y: along(chosen),
      colour: "trace-1",
      width: 2.5,
    },
  ].filter(Boolean);
}

function columns(chosen, choose) {
  const amount = (title, text) => ({ title, class: "number", named: true, cell: text });
  return [
    {
      title: "Began",
      class: "main",
      cell: (each) => [
        when(each.t - each.duration_s),
        " ",
        listed(each.tags).map((tag) => [chip(String(tag).replaceAll("_", " "), tag === "lost"), " "]),
      ],
    },
    amount("Lasted", (each) => lasting(each.duration_s)),
    amount("Least", (each) => `${number(each.min_mv)} mV`),
    amount("Greatest", (each) => `${number(each.max_mv)} mV`),
    amount("Poor", (each) => (each.poor_s ? lasting(each.poor_s) : "–")),
    amount("Lost", (each) => (each.lost_s ? lasting(each.lost_s) : "–")),
    {
      class: "tight",
      cell: (each) =>
        h(
          "button",
          { onclick: choose(each), "aria-pressed": String(each === chosen) },
          each === chosen ? "Drawn" : "Draw",
        ),
    },
  ];
}

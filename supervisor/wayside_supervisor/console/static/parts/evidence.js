// The pictures behind an alarm: what its sensor measured, what the fibre heard, and the raw samples.

import { get, may, path, post, records } from "../api.js";
import { h, show } from "../dom.js";
import { now, when, words } from "../format.js";
import { link, sensorLink } from "../routes.js";
import { channelName, loadSensorsOf } from "../sensors.js";
import { drawBarrier } from "./barrier_plan.js";
import { body, card, empty, notice } from "./blocks.js";
import { CaptureCharts } from "./capture_charts.js";
import { Chart, lineOf } from "./chart.js";
import { CircuitCharts } from "./circuit_charts.js";
import { perform } from "./dialog.js";
import { FETCHING, fetchCapture } from "./passage.js";
import { findSensor } from "./sensor.js";
import { Waterfall } from "./waterfall.js";

const AROUND_S = 30;
const LONGEST_S = 240;
const SHORTEST_SPECTRUM_S = 1;
const FASTEST_PEAKS_HZ = 5000;

export class Evidence {
  #visit;
  #measured = h("div", { class: "stack body" });
  #awaited = h("div");
  #raw = h("div", { class: "stack" });
  #drawn = null;
  #sensor;
  #loaders = null;
  #capturedS = -Infinity;
  isFetching = false;

  constructor(visit) {
    this.#visit = visit;
    this.element = h("div", { class: "stack" });
  }

  // `piece` is the evidence to look at. A long one is shown from its start.
  // A capture comes a while after its train. With `orLatest`, the latest that has come is shown meanwhile.
  async load(alarm, piece, { orLatest } = {}) {
    if (!alarm.source && !alarm.family) return;
    this.#loaders ??= await this.#build(alarm, piece);
    const endS = Math.min(piece.end_s ?? now(), piece.start_s + LONGEST_S);
    const time = {
      startS: piece.start_s,
      endS,
      fromS: piece.start_s - AROUND_S,
      toS: Math.min(endS + AROUND_S, now()),
    };
    time.seenS = Math.max(piece.fields.seen_s ?? 0, piece.start_s) + 0.002;
    await Promise.all([...this.#loaders.map((load) => load(time)), this.#loadCapture(alarm, piece, time, orLatest)]);
  }

  async #build(alarm, piece) {
    const sensor = (this.#sensor = await findSensor(alarm));
    const site = alarm.line ? await get("api/site", { line: alarm.line }) : null;
    const label = alarm.title.toLowerCase();
    const band = (time) => [{ label, from: time.startS, to: time.endS, colour: "critical" }];
    const loaders = [];
    if (sensor.family === "circuit" && sensor.channel != null) {
      const charts = new CircuitCharts(this.#visit);
      this.#measured.append(charts.element);
      loaders.push((time) => charts.load(sensor, time.fromS, time.toS, band(time)));
    } else if (sensor.family === "barrier") {
      const region = this.#measured.appendChild(h("div"));
      loaders.push((time) => drawBarrier(region, sensor, time.seenS));
    }
    const covers = (each) => each.family === "fibre" && each.from_m <= sensor.to_m && sensor.from_m <= each.to_m;
    const fibre = sensor.family === "fibre" ? sensor : site?.lines[0]?.sensors.find(covers);
    if (fibre) {
      const waterfall = new Waterfall(this.#visit);
      const atM = alarm.chainage_m ?? piece.fields.at_m;
      const [fromM, toM] = fibre === sensor ? [atM - 15, atM + 15] : [sensor.from_m, sensor.to_m];
      const outline = (time) =>
        Number.isFinite(fromM)
          ? [
              {
                label: fibre === sensor ? label : `${label} at ${alarm.place}`,
                fromM,
                toM,
                fromS: time.startS,
                toS: time.endS,
              },
            ]
          : [];
      this.#measured.append(waterfall.element);
      loaders.push((time) => waterfall.load(fibre, time.fromS, time.toS, outline(time)));
    }
    loaders.push(this.#ownMeasurements(alarm, piece.witness, band));
    const more = sensor.family && (sensor.family !== "circuit" || sensor.channel != null);
    const aside = more && h("a", { href: sensorLink(sensor, piece.start_s) }, `All about ${sensor.name}`);
    this.element.append(card("Measurements", aside, this.#measured), this.#awaited, this.#raw);
    return loaders;
  }

  // How far along its sensor the alarm lies, from 0 to 1, to choose one of many channels.
  #share(alarm, { fields }, capture) {
    const { family, from_m, to_m, reversed } = this.#sensor;
    const alongM =
      family === "barrier"
        ? (fields.along_min_m + fields.along_max_m) / 2
        : reversed
          ? to_m - alarm.chainage_m
          : alarm.chainage_m - from_m;
    const share = alongM / (to_m - from_m);
    const along = share >= 0 && share <= 1 ? share : 0.5;
    // A barrier's peaks come as five rows of receivers. The second has the beams that run straight across.
    return family === "barrier" && capture.rate_hz < FASTEST_PEAKS_HZ ? (1 + along) / 5 : along;
  }

  // For a criterion that has no picture of its own here: each of its records that holds numbers.
  #ownMeasurements(alarm, criterion, band) {
    const drawn = [
      "level",
      "harmonic",
      "waterfall",
      "position",
      "train",
      "vehicle",
      "passage",
      "judged",
      "health",
      "alarm",
      alarm.condition,
    ];
    const charts = new Map();
    const nothing = empty("This criterion records no measurements beside its alarms.");
    return async (time) => {
      const isRule = ["fibre", "order", "barrier", "agent"].includes(criterion);
      const kinds = isRule
        ? []
        : (await get(path`api/boxes/${alarm.box}/kinds`)).filter((kind) => !drawn.includes(kind));
      for (const kind of kinds) {
        const rows = await records("series", alarm, kind, { fromS: time.fromS, toS: time.toS, criterion });
        const fields = Object.keys(rows[0] ?? {}).filter(
          (name) => !["t", "channel"].includes(name) && typeof rows[0][name] === "number",
        );
        const isOneSeries = rows.every(
          (row) => row.channel === rows[0].channel && !("active" in row || "state" in row),
        );
        if (rows.length < 2 || !fields.length || !isOneSeries) continue;
        if (!charts.has(kind)) charts.set(kind, new Chart(this.#visit, { title: `${words(kind)}, by ${criterion}` }));
        if (!charts.get(kind).element.isConnected) this.#measured.append(charts.get(kind).element);
        const lines = fields
          .slice(0, 4)
          .map((name) => lineOf(rows, name, { label: name, dash: /threshold|limit/.test(name) }));
        charts.get(kind).draw({ lines, bands: band(time), range: [time.fromS, time.toS] });
      }
      nothing.remove();
      if (!this.#measured.childElementCount) this.#measured.append(nothing);
    };
  }

  async #loadCapture(alarm, piece, time, orLatest) {
    if (Math.abs(this.#capturedS - time.startS) < 5) return;
    const own = await captureOf(alarm, time);
    if (own) {
      show(this.#awaited);
      await this.#drawCapture(alarm, piece, own, time);
      [this.#capturedS, this.isFetching] = [time.startS, false];
      return;
    }
    const [{ state, cause }, latest] = await Promise.all([
      fetchCapture(path`api/alarms/${alarm.id}/capture?evidence=${piece.id}`),
      orLatest && get(path`api/console/alarms/${alarm.id}/latest-captured`),
    ]);
    this.isFetching = !["refused", "unasked"].includes(state);
    const why = FETCHING[state] ?? (state === "done" ? "The capture has arrived." : `The box has none: ${cause}.`);
    const text = [why, " ", !this.isFetching && askFor(alarm, time.startS)];
    const then = latest && {
      startS: latest.start_s,
      endS: Math.min(latest.end_s ?? now(), latest.start_s + LONGEST_S),
    };
    const earlier = then && (await captureOf(alarm, then));
    if (!earlier) return show(this.#awaited, card("Raw samples", null, empty(text)));
    const which = `The raw samples below are of ${when(then.startS)}, the latest that have come. For ${when(time.startS)}: `;
    show(this.#awaited, notice([which, text]));
    await this.#drawCapture(alarm, piece, earlier, then);
  }

  async #drawCapture(alarm, piece, capture, { startS, endS }) {
    if (this.#drawn === `${capture.id} ${startS}`) return;
    await loadSensorsOf(capture.box);
    const offsetS = startS - capture.start_ms / 1000;
    const channel = Math.min(
      alarm.channel ?? Math.floor(this.#share(alarm, piece, capture) * capture.channels),
      capture.channels - 1,
    );
    const from = Math.max(Math.min(offsetS, capture.duration_s - SHORTEST_SPECTRUM_S), 0);
    const to = Math.min(Math.max(offsetS + endS - startS, from + SHORTEST_SPECTRUM_S), capture.duration_s);
    const charts = new CaptureCharts(this.#visit, capture);
    const open = h("a", { href: link(["captures", capture.id], { channel }) }, "Open the capture");
    this.#raw.replaceChildren(
      card(
        `Raw samples of ${channelName(capture, channel)}, ${when(startS)}`,
        open,
        body(h("div", { class: "pair" }, charts.waveform.element, charts.spectrum.element)),
      ),
    );
    await charts.loadWaveform(channel);
    charts.drawWaveform([{ label: alarm.title.toLowerCase(), from, to, colour: "critical" }]);
    const earlier =
      from > 2 * SHORTEST_SPECTRUM_S
        ? [{ label: "At the capture's start", span: [0, Math.min(from / 2, 2)], colour: "faint" }]
        : [];
    await charts.drawSpectrum(channel, [
      ...earlier,
      { label: "During the alarm", span: [from, to], colour: "trace-1" },
    ]);
    this.#drawn = `${capture.id} ${startS}`;
  }
}

// The one that holds the most of that time.
async function captureOf(alarm, { startS, endS }) {
  const [from_ms, to_ms] = [startS, endS + 1].map((seconds) => Math.round(seconds * 1000));
  const found = await get("api/captures", { box: alarm.box, source: alarm.source, from_ms, to_ms, limit: 20 });
  const overlapMs = (each) =>
    Math.min(each.start_ms + 1000 * each.duration_s, to_ms) - Math.max(each.start_ms, from_ms);
  return found
    .filter((each) => overlapMs(each) > 0 && (!alarm.signal || each.signal === alarm.signal))
    .toSorted((a, b) => overlapMs(b) - overlapMs(a))[0];
}

// A box holds only its last half minute or so of samples.
function askFor(alarm, startS) {
  const atS = alarm.active ? null : startS;
  const request = {
    box: alarm.box,
    source: alarm.source || undefined,
    at_ms: atS === null ? undefined : Math.round(atS * 1000),
  };
  const onclick = () =>
    perform(() =>
      post("api/capture-requests", request).then(
        () => "The box has been asked. The capture will be listed under Captures.",
      ),
    );
  return may("operator") && (alarm.active || now() - startS < 20) && h("button", { onclick }, "Ask the box for one");
}

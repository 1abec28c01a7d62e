// One passage with its plots, and the buttons and keys that give it a verdict.

import { get, may, path, post, records } from "../api.js";
import { h, s, show } from "../dom.js";
import { lasting, number, value, when, words } from "../format.js";
import { link, sensorLink } from "../routes.js";
import { chip } from "./badges.js";
import { body, card, empty, facts, table } from "./blocks.js";
import { CaptureCharts } from "./capture_charts.js";
import { Chart, lineOf } from "./chart.js";
import { limitsOf } from "./circuit_charts.js";
import { perform } from "./dialog.js";
import { findSensor } from "./sensor.js";
import { criterionName, verdictChip } from "./trial.js";

const AROUND_S = 10;
const KEYS = { r: "real", f: "false", u: "unsure" };
const SAID = { found: "Loss of shunt", doubtful: "Doubtful", quiet: "No loss", unknown: "Could not judge" };
export const FETCHING = {
  waiting: "The box has been asked for its capture. It answers when it is online.",
  accepted: "The box is sending its capture.",
  unasked: "The capture has not come. The box is asked for it when an operator opens this page.",
};

// An upload costs the box data, so a viewer starts none.
export const fetchCapture = async (url) => (may("operator") ? post(url) : { state: "unasked" });

// `visit` lasts as long as this passage is shown. `onVerdict` and `onSkip` are for the review.
export function passageView(visit, id, { onVerdict, onSkip } = {}) {
  const [head, said, side, raw] = Array.from({ length: 4 }, () => h("div", { class: "stack" }));
  const level = new Chart(visit, { title: "Receiver level", unit: "mV RMS", floor: 0, height: 220 });
  const note = h("input", { placeholder: "Note, if any", "aria-label": "Note", maxlength: 1000, autocomplete: "off" });
  let passage = null;
  let drawn = null;
  let isBusy = false;

  const judge = (verdict) => {
    // A key must never judge a passage that is not on the screen yet, nor one passage twice.
    if (!passage || isBusy) return;
    isBusy = true;
    perform(async () => {
      try {
        await post(path`api/passages/${id}/verdict`, { verdict, note: note.value });
      } catch (error) {
        isBusy = false;
        throw error;
      }
      if (onVerdict) onVerdict();
      else isBusy = false;
      return `${passage.circuit}, ${when(passage.start_s)}: ${verdict ?? "no verdict"}`;
    });
  };
  const onKey = (event) => {
    const isTyping = event.target.matches?.("input, select, textarea");
    if (event.target === note && ["Enter", "Escape"].includes(event.key)) note.blur();
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
    const key = event.key.toLowerCase();
    if (Object.hasOwn(KEYS, key) && may("operator")) judge(KEYS[key]);
    else if (key === "s") onSkip?.();
    else if (key === "n" && may("operator")) {
      event.preventDefault();
      note.focus();
    }
  };
  addEventListener("keydown", onKey, { signal: visit.signal });

  visit.keep(3, async () => {
    const found = await get(path`api/passages/${id}`);
    if (visit.signal.aborted) return;
    if (!passage) note.value = found.note ?? "";
    passage = found;
    const range = [passage.start_s - AROUND_S, passage.start_s + passage.duration_s + AROUND_S];
    show(head, lead(passage, judge));
    show(said, table(saidColumns(passage, range), witnessesOf(passage), "No criterion judged it."));
    show(side, card("Details", `Passage ${id}`, body(facts(details(passage)))));
    await drawLevel(level, passage, range);
    if (passage.capture && passage.capture !== drawn) await drawCapture(visit, raw, passage);
    else if (!passage.capture) show(raw, card("Raw samples", null, empty(await whyNoCapture(passage))));
    drawn = passage.capture;
  });

  const button = (key, title, onclick) =>
    h("button", { onclick, "aria-keyshortcuts": key }, title, " ", h("kbd", { "aria-hidden": "true" }, key));
  const verdicts = Object.entries(KEYS).map(([key, verdict]) =>
    button(key.toUpperCase(), words(verdict), () => judge(verdict)),
  );
  const question = h("span", { class: "strong" }, "Was the shunt really lost?");
  const bar = [may("operator") && [question, verdicts, note], onSkip && button("S", "Skip", onSkip)];
  const main = [card("What was measured and said", null, body(level.element), said), raw];
  return [
    head,
    (may("operator") || onSkip) && h("section", { class: "card" }, h("div", { class: "row verdicts" }, bar)),
    h("div", { class: "columns narrow-side" }, h("div", { class: "stack" }, main), side),
  ];
}

function lead(passage, judge) {
  const verdict = passage.verdict && [
    verdictChip(passage.verdict),
    h("span", { class: "muted" }, `by ${passage.verdict_by}`),
    may("operator") && h("button", { onclick: () => judge(null) }, "Take back"),
  ];
  const chips = [
    passage.disputed && chip("Witnesses disagree", true),
    !passage.dropped && chip(passage.train ? "The receiver never dropped" : "No train is known"),
    passage.tags.map((tag) => chip(words(tag))),
  ];
  const title = h("h2", { class: "title" }, `${passage.circuit}, ${when(passage.start_s)}`);
  return h("div", { class: "heading" }, h("div", { class: "row" }, title, chips), h("div", { class: "row" }, verdict));
}

function details(passage) {
  const joined = Object.entries(passage).filter(([name, cell]) => name.includes(".") && cell != null);
  return [
    ["Circuit", h("a", { href: sensorLink({ ...passage, family: "circuit" }, passage.start_s) }, passage.circuit)],
    ["Line", passage.line],
    ["Box", h("a", { href: link(["boxes", passage.box]) }, passage.box)],
    ["Lasted", lasting(passage.duration_s)],
    ["Greatest residual", passage.max_mv != null && `${number(passage.max_mv, 0)} mV`],
    ["Time lost", passage.lost_s > 0 && lasting(passage.lost_s)],
    ["Speed", passage.speed_kmh != null && `${number(passage.speed_kmh, 0)} km/h`],
    ["Length", passage.length_m != null && `${number(passage.length_m, 0)} m`],
    ...joined.map(([name, cell]) => [name, value(cell)]),
    ["Note", passage.note],
  ];
}

function witnessesOf({ criteria, witnesses }) {
  return [...criteria, ...witnesses.map((criterion) => ({ criterion, version: "", shadow: false, said: "found" }))];
}

function saidColumns(passage, [fromS, toS]) {
  const alarmsOf = (witness) => passage.alarms.filter((each) => criterionName(each) === criterionName(witness));
  const bar = (startS, endS, kind) => {
    const [left, right] = [startS, endS ?? toS].map((t) => Math.min(Math.max((t - fromS) / (toS - fromS), 0), 1) * 100);
    return s("rect", { class: kind, x: `${left}%`, width: `${Math.max(right - left, 0.8)}%`, height: "100%" });
  };
  const lane = (witness) => {
    const spans =
      witness.receiver && !witness.shadow ? passage.clear.map(([start_s, end_s]) => ({ start_s, end_s })) : [];
    return s(
      "svg",
      { class: "lane", "aria-hidden": "true" },
      bar(passage.start_s, passage.start_s + passage.duration_s, "whole"),
      [...spans, ...alarmsOf(witness)].map((each) => bar(each.start_s, each.end_s, each.said ?? "found")),
    );
  };
  const name = (each) => {
    const { box, channel } = passage;
    const address = {
      box,
      channel,
      version: each.version,
      shadow: each.shadow ? 1 : null,
      at: Math.round(fromS * 1000),
    };
    return each.version
      ? h("a", { href: link(["criteria", each.criterion], address) }, criterionName(each))
      : criterionName(each);
  };
  const says = (each) => [
    h("span", { class: each.said === "found" ? "strong" : "muted" }, SAID[each.said]),
    h(
      "div",
      { class: "muted small" },
      [...new Set(alarmsOf(each).map((one) => one.evidence))].filter(Boolean).join("; "),
    ),
  ];
  return [
    { title: "Witness", class: "main", cell: name },
    { title: "Says", cell: says },
    { title: "When, in the passage", class: "wide", cell: lane },
  ];
}

// The series store may no longer have the levels, but the passage keeps its own coarse trace.
async function drawLevel(chart, passage, [fromS, toS]) {
  const sensor = await findSensor({ ...passage, family: "circuit" });
  const levels = await records("series", sensor, "level", { fromS, toS, limit: 4000 }).catch(() => []);
  const traces = passage.traces.map(({ start_s, end_s, mv }, index) => ({
    label: "Greatest residual",
    unlisted: index > 0,
    x: mv.map((_, at) => start_s + ((at + 0.5) / mv.length) * (end_s - start_s)),
    y: mv,
    colour: "trace-2",
    width: 1.25,
  }));
  const whole = {
    label: passage.train ? "passage" : "alarm",
    from: passage.start_s,
    to: passage.start_s + passage.duration_s,
  };
  chart.draw({
    lines: [lineOf(levels, "rms_mv", { label: "Level", colour: "trace-1" }), ...traces],
    limits: limitsOf(sensor),
    bands: [whole, ...passage.clear.map(([from, to]) => ({ label: "reads clear", from, to, colour: "critical" }))],
    range: [fromS, toS],
    nothing: "No levels are stored for this time. A box sends them a little later than its alarms.",
  });
}

// A box keeps a capture only where some criterion raised an alarm.
async function whyNoCapture(passage) {
  if (!passage.alarms.length && !passage.disputed) return "No capture was made of this passage.";
  const { state, cause } = await fetchCapture(path`api/passages/${passage.id}/capture`);
  return FETCHING[state] ?? (state === "done" ? "The capture has arrived." : `The box has no capture of it: ${cause}.`);
}

async function drawCapture(visit, region, passage) {
  const capture = await get(path`api/captures/${passage.capture}`);
  const { channel } = passage;
  const charts = new CaptureCharts(visit, capture);
  const open = h("a", { href: link(["captures", capture.id], { channel }) }, "Open the capture");
  const pair = h("div", { class: "pair" }, charts.waveform.element, charts.spectrum.element);
  region.replaceChildren(card("Raw samples", open, body(pair)));
  const inside = (seconds) => Math.min(Math.max(seconds - capture.start_ms / 1000, 0), capture.duration_s);
  const [alarm] = passage.alarms;
  const [startS, endS] =
    passage.clear[0] ??
    (alarm ? [alarm.start_s, alarm.end_s ?? Infinity] : [passage.start_s, passage.start_s + passage.duration_s]);
  const from = Math.max(Math.min(inside(startS), capture.duration_s - 1), 0);
  const to = Math.min(Math.max(inside(endS), from + 1), capture.duration_s);
  const label = alarm || passage.clear.length ? "in question" : "passage";
  await charts.loadWaveform(channel);
  charts.drawWaveform([{ label, from, to, colour: "critical" }]);
  const beforeS = inside(passage.start_s - 1);
  const before = beforeS > 1 ? [{ label: "Before the passage", span: [0, Math.min(beforeS, 2)], colour: "faint" }] : [];
  await charts.drawSpectrum(channel, [...before, { label: words(label), span: [from, to], colour: "trace-1" }]);
}

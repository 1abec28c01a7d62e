// The library of raw samples.

import { get, may, post } from "../api.js";
import { h, show } from "../dom.js";
import { ago, bytes, lasting, now, number, when, words } from "../format.js";
import { chip, stateBadge } from "../parts/badges.js";
import { card, field, heading, select, table, twoLines } from "../parts/blocks.js";
import { ask, tell } from "../parts/dialog.js";
import { PAGE, filterForm, offsetOf, pager, searchBox } from "../parts/paging.js";
import { link, staying } from "../routes.js";
import { channelName, loadSensors, offerSensors, sourceName } from "../sensors.js";
import { signalNamed } from "../signals.js";

const REQUESTS_SHOWN = 4;

const columnsOf = (channel) => [
  {
    title: "Capture",
    class: "main",
    cell: (each) =>
      twoLines(h("a", { class: "name", href: link(["captures", each.id], { channel }) }, captureName(each)), why(each)),
  },
  { title: "Signal", class: "tight", cell: (each) => signalNamed(each.signal).title },
  {
    title: "Labels",
    cell: (each) => [...new Set(each.labels.map((label) => label.name))].map((name) => [chip(name), " "]),
  },
  { title: "Length", class: "number", cell: (each) => lasting(each.duration_s) },
  { title: "Size", class: "number", cell: (each) => bytes(each.bytes) },
];

const STEPS = {
  waiting: "Waiting for the box to answer",
  accepted: "Accepted: the box is recording it, or has it in its queue",
  done: "Arrived",
};
const SHOWN_S = { done: 600, refused: 86400, expired: 86400 };

const REQUESTS = [
  {
    title: "Of",
    class: "main",
    cell: (each) => twoLines(sourceName(each), `Source ${each.source} of ${each.box}, ${each.reason}`),
  },
  {
    title: "Asked",
    class: "tight",
    named: true,
    cell: (each) => twoLines(when(each.asked_ns / 1e9), ago(each.asked_ns / 1e9)),
  },
  { title: "Progress", cell: progress },
];

function progress({ state, cause, sending, capture }) {
  if (capture) return twoLines(stateBadge(state, STEPS.done), h("a", { href: link(["captures", capture]) }, "Open it"));
  if (!(state in STEPS)) return twoLines(stateBadge("refused", words(state)), words(cause));
  if (sending == null) return STEPS[state];
  return twoLines(
    h("progress", { value: sending, "aria-label": "Upload" }),
    `The box is sending a capture: ${number(100 * sending, 0)} %`,
  );
}

// These two need loadSensors().
export function captureName(capture) {
  return [capture.box ? sourceName(capture) : "Imported", capture.start_ms != null && when(capture.start_ms / 1000)]
    .filter(Boolean)
    .join(" · ");
}

export function why(capture) {
  const reason = capture.reason.replace(/(?<=on )channel (\d+)$/, (_, channel) =>
    channelName(capture, Number(channel)),
  );
  return [[words(capture.trigger), reason].filter(Boolean).join(": "), capture.box && `box ${capture.box}`]
    .filter(Boolean)
    .join(" · ");
}

// A sensor in a list. A capture holds all the channels of its source, so the channel only says which to show first.
const keyOf = ({ box, source, channel }) => [box, source ?? "", channel ?? ""].join("/");
const options = (sensors) => sensors.map((each) => [keyOf(each), each.name]);

function inputOf(key) {
  const [box, source, channel] = key.split("/");
  return { box, source, channel };
}

export default function captures(visit, query) {
  const { box, source, channel, label } = query;
  const region = h("div", { class: "stack" });
  const sensor = select({ name: "sensor", "aria-label": "Sensor" }, [["", "Any sensor"]]);
  visit.keep(null, async () => {
    await loadSensors();
    offerSensors(
      sensor,
      (sensors, box) => [[keyOf({ box }), `All on ${box}`], ...options(sensors)],
      box && keyOf(query),
    );
  });
  let isWaiting = false;
  visit.keep(
    () => (isWaiting ? 1 : 5),
    async () => {
      const [rows, requests] = await Promise.all([
        get("api/captures", { box, source, label, limit: PAGE + 1, offset: offsetOf(query) }),
        get("api/capture-requests", { box }),
        loadSensors(),
      ]);
      const recent = requests.filter((each) => now() - each.asked_ns / 1e9 < (SHOWN_S[each.state] ?? Infinity));
      isWaiting = recent.some((each) => !(each.state in SHOWN_S) && now() - each.asked_ns / 1e9 < 600);
      const nothing =
        box || label
          ? "No capture matches."
          : "No capture yet. Boxes save one around an alarm, on a schedule, and when asked.";
      const byId = (each) => ({ "data-key": each.id });
      const shown = query.requests ? recent : recent.slice(0, REQUESTS_SHOWN);
      const all =
        shown.length < recent.length &&
        h("a", staying(link(["captures"], { ...query, requests: "all" })), `Show all ${recent.length}`);
      show(
        region,
        h("div", {}, recent.length > 0 && card("Requests", all, table(REQUESTS, shown, "", byId))),
        card(null, null, table(columnsOf(channel), rows.slice(0, PAGE), nothing, byId), pager("captures", query, rows)),
      );
    },
  );
  const read = (values) => ({ label: values.label, ...(sensor.length > 1 && inputOf(values.sensor)) });
  const form = filterForm("captures", query, [sensor, searchBox("label", "Label", query)], read);
  const onclick = () =>
    loadSensors().then(
      () => request(query),
      (error) => tell(error.message),
    );
  return [heading("Captures", null, form, may("operator") && h("button", { onclick }, "Capture now…")), region];
}

function request(query) {
  const sensor = select({ name: "sensor", required: true }, [["", "Choose…"]]);
  offerSensors(sensor, options, keyOf(query));
  ask({
    title: "Capture now",
    text: "The box saves the seconds before and after this moment, on every channel of that source, and uploads them.",
    fields: [field("Sensor", sensor)],
    confirm: "Ask the box",
    work: async (values) => {
      const { box, source } = inputOf(values.sensor);
      await post("api/capture-requests", { box, source: source || undefined });
      return "The box has been asked.";
    },
  });
}

// A capture's labels: their table, and the fields with which one is made or edited.

import { may, path, put, remove } from "../api.js";
import { h } from "../dom.js";
import { count, number } from "../format.js";
import { channelName } from "../sensors.js";
import { signalNamed } from "../signals.js";
import { chip } from "./badges.js";
import { field, more, select, table } from "./blocks.js";
import { ask } from "./dialog.js";

const MOST_IN_A_LIST = 64;

const stretchOf = (label) => `${number(label.start_s, 2)} to ${number(label.end_s, 2)} s`;

// `labels` are those of the channel that is shown.
export function labelTable(capture, labels) {
  const button = (text, label, onclick) =>
    h(
      "button",
      { onclick: () => onclick(capture, label), "aria-label": `${text} the label ${label.name}` },
      `${text}…`,
    );
  const columns = [
    { title: "Label", class: "main", cell: (label) => [label.name, " ", label.automatic && chip("automatic")] },
    { title: "Time", class: "tight", cell: stretchOf },
    {
      title: "Covers",
      named: true,
      cell: (label) => (label.channel == null ? "all channels" : channelName(capture, label.channel)),
    },
    { title: "By", named: true, cell: (label) => label.by },
    { title: "Note", cell: (label) => label.note },
    may("operator") && {
      class: "tight",
      cell: (label) => h("div", { class: "row" }, button("Edit", label, edit), button("Remove", label, discard)),
    },
  ];
  const others = capture.labels.length - labels.length;
  return [
    table(columns.filter(Boolean), labels, "This channel has no label yet.", (label) => ({ "data-key": label.id })),
    others > 0 && more(`Other channels have ${count(others, "label")}.`),
  ];
}

export function nameField(capture, value) {
  const list = value == null ? "label-names" : "label-names-too";
  const known = h(
    "datalist",
    { id: list },
    signalNamed(capture.signal).labels.map((name) => h("option", { value: name })),
  );
  return [
    field(
      "Label",
      h("input", { name: "name", value, required: true, list, autocomplete: "off", autocapitalize: "none" }),
    ),
    known,
  ];
}

export function noteField(value) {
  return field("Note", h("input", { name: "note", value, maxlength: 500, autocomplete: "off" }));
}

export function secondsField(title, name, capture, attributes) {
  return field(
    title,
    h("input", { type: "number", name, min: 0, max: capture.duration_s, step: "any", required: true, ...attributes }),
  );
}

// A fibre has too many channels for a list. With `orAll`, an empty value stands for all of them.
export function channelChooser(capture, attributes, chosen, orAll = false) {
  if (capture.channels > MOST_IN_A_LIST) {
    return h("input", {
      type: "number",
      min: 0,
      max: capture.channels - 1,
      value: chosen,
      placeholder: orAll && "All",
      ...attributes,
    });
  }
  const named = (channel) => channelName(capture, channel).replace(/^channel /, "");
  const options = Array.from({ length: capture.channels }, (_, channel) => [channel, named(channel)]);
  return select(attributes, orAll ? [["", "All channels"], ...options] : options, chosen ?? "");
}

export function labelOf({ name, note, start_s, end_s, channel }) {
  return {
    name: name.trim(),
    note,
    start_s: Number(start_s),
    end_s: Number(end_s),
    channel: channel === "" ? null : Number(channel),
  };
}

function edit(capture, label) {
  ask({
    title: `Edit the label ${label.name}`,
    text: label.automatic && "It then counts as your word, and no longer as automatic.",
    fields: [
      nameField(capture, label.name),
      secondsField("From, s", "start_s", capture, { value: label.start_s }),
      secondsField("To, s", "end_s", capture, { value: label.end_s, max: null }),
      field("Covers", channelChooser(capture, { name: "channel" }, label.channel, true)),
      noteField(label.note),
    ],
    confirm: "Save",
    work: (values) =>
      put(path`api/captures/${capture.id}/labels/${label.id}`, labelOf(values)).then(
        ({ name }) => `Label ${name} saved`,
      ),
  });
}

function discard(capture, label) {
  ask({
    title: `Remove the label ${label.name}`,
    text: `It covers ${stretchOf(label)}. This cannot be undone.`,
    confirm: "Remove",
    grave: true,
    work: () => remove(path`api/captures/${capture.id}/labels/${label.id}`).then(() => `Label ${label.name} removed`),
  });
}

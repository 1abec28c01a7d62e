// One capture. Drag over the waveform, or type two times, to choose a stretch; then look at its spectrum or label it.

import { get, may, path, post, remove } from "../api.js";
import { h, show } from "../dom.js";
import { lasting, number } from "../format.js";
import { chip } from "../parts/badges.js";
import { body, card, field, heading, table } from "../parts/blocks.js";
import { CaptureCharts } from "../parts/capture_charts.js";
import { perform } from "../parts/dialog.js";
import { link } from "../routes.js";
import { signalNamed } from "../signals.js";
import { captureName, why } from "./captures.js";

export default function capturePage(visit, query, id) {
  const region = h("div", { class: "stack" });
  let editor = null;
  visit.keep(null, async () => {
    const capture = await get(path`api/captures/${id}`);
    if (visit.signal.aborted) return;
    if (!editor) {
      const wanted = query.channel ?? /on channel (\d+)$/.exec(capture.reason)?.[1];
      const channel = Math.min(Math.max(parseInt(wanted, 10) || 0, 0), capture.channels - 1);
      editor = new Editor(visit, capture, channel);
      region.append(h("div", { class: "stack" }, head(capture, channel), editor.cards));
    }
    await editor.refresh(capture);
  });
  return region;
}

function head(capture, channel) {
  const onchange = (event) => (location.hash = link(["captures", capture.id], { channel: event.target.value }));
  const chooser = h(
    "label",
    { class: "row" },
    "Channel",
    h("input", { type: "number", min: 0, max: capture.channels - 1, value: channel, onchange }),
  );
  const download = h("a", { class: "button", href: path`api/captures/${capture.id}/file`, download: true }, "Download");
  const subtitle = `${why(capture)} · ${lasting(capture.duration_s)} · ${capture.channels} × ${number(capture.rate_hz, 1)} Hz`;
  return heading(captureName(capture), subtitle, capture.channels > 1 && chooser, download);
}

class Editor {
  #capture;
  #channel;
  #charts;
  #zoom = undefined;
  #labels = h("div");
  #from;
  #to;

  constructor(visit, capture, channel) {
    this.#capture = capture;
    this.#channel = channel;
    this.#charts = new CaptureCharts(visit, capture, { height: 280, onDrag: (...drag) => this.#dragged(...drag) });
    const refresh = () => dispatchEvent(new Event("refresh"));
    const seconds = (name) =>
      h("input", {
        type: "number",
        name,
        min: 0,
        max: capture.duration_s,
        step: "any",
        required: true,
        oninput: () => this.#drawWaveform(),
        onchange: refresh,
      });
    [this.#from, this.#to] = [seconds("start_s"), seconds("end_s")];
    const zoom = (text, span) =>
      h("button", { type: "button", onclick: () => ((this.#zoom = span()), refresh()) }, text);
    const labelling = may("operator") && [
      field(
        "Label",
        h("input", { name: "name", required: true, list: "label-names", autocomplete: "off", autocapitalize: "none" }),
      ),
      h(
        "datalist",
        { id: "label-names" },
        signalNamed(capture.signal).labels.map((value) => h("option", { value })),
      ),
      field("Note", h("input", { name: "note", maxlength: 500, autocomplete: "off" })),
      h("button", { class: "primary" }, "Add label"),
    ];
    const form = h(
      "form",
      { class: "row", onsubmit: (event) => this.#add(event) },
      field("From, s", this.#from),
      field("To, s", this.#to),
      labelling,
    );
    const controls = [
      zoom("Zoom to the stretch", () => this.#stretch() ?? this.#zoom),
      zoom("Show all", () => undefined),
    ];
    this.cards = [
      card(
        "Drag over the waveform to choose a stretch",
        controls,
        body(h("div", { class: "stack" }, this.#charts.waveform.element, form, this.#charts.spectrum.element)),
      ),
      card("Labels", null, this.#labels),
    ];
  }

  async refresh(capture) {
    this.#capture = capture;
    const discard = (label) => () =>
      perform(() =>
        remove(path`api/captures/${capture.id}/labels/${label.id}`).then(() => `Label ${label.name} removed`),
      );
    const columns = [
      { title: "Label", class: "main", cell: (label) => [label.name, " ", label.automatic && chip("automatic")] },
      { title: "Time", cell: (label) => `${number(label.start_s, 2)} to ${number(label.end_s, 2)} s` },
      { title: "Channel", named: true, cell: (label) => label.channel ?? "all" },
      { title: "By", named: true, cell: (label) => label.by },
      { title: "Note", cell: (label) => label.note },
      may("operator") && {
        class: "tight",
        cell: (label) =>
          h("button", { onclick: discard(label), "aria-label": `Remove the label ${label.name}` }, "Remove"),
      },
    ];
    show(
      this.#labels,
      table(columns.filter(Boolean), this.#ownLabels(), "This channel has no label yet.", (label) => ({
        "data-key": label.id,
      })),
    );
    await this.#charts.loadWaveform(this.#channel, this.#zoom);
    this.#drawWaveform();
    const stretch = this.#stretch();
    const whole = { label: "The whole capture", colour: stretch ? "faint" : "trace-1" };
    await this.#charts.drawSpectrum(
      this.#channel,
      stretch ? [whole, { label: "The chosen stretch", span: stretch, colour: "trace-1" }] : [whole],
    );
  }

  #ownLabels() {
    return this.#capture.labels.filter((label) => label.channel == null || label.channel === this.#channel);
  }

  #stretch() {
    const [from, to] = [this.#from.valueAsNumber, this.#to.valueAsNumber];
    return from >= 0 && to > from && to <= this.#capture.duration_s ? [from, to] : null;
  }

  #dragged(from, to, finished) {
    this.#from.value = Math.ceil(from * 1000) / 1000;
    this.#to.value = Math.floor(to * 1000) / 1000;
    this.#drawWaveform();
    if (finished) dispatchEvent(new Event("refresh"));
  }

  #drawWaveform() {
    const stretch = this.#stretch();
    this.#charts.drawWaveform([
      ...(stretch ? [{ label: "chosen", from: stretch[0], to: stretch[1], colour: "trace-2" }] : []),
      ...(this.#capture.gaps ?? []).map((gap) => ({ label: "gap", from: gap.start_s, to: gap.end_s, colour: "high" })),
      ...this.#ownLabels().map((label) => ({
        label: label.name,
        from: label.start_s,
        to: label.end_s,
        colour: label.name === "clear" ? "trace-3" : "muted",
      })),
    ]);
  }

  #add(event) {
    event.preventDefault();
    const form = event.target;
    const { name, note, start_s, end_s } = Object.fromEntries(new FormData(form));
    if (!may("operator")) return;
    perform(async () => {
      const label = { name: name.trim(), note, start_s: Number(start_s), end_s: Number(end_s), channel: this.#channel };
      await post(path`api/captures/${this.#capture.id}/labels`, label);
      form.reset();
      return `Label ${label.name} added`;
    });
  }
}

// One capture. Drag over the waveform, or type two times, to choose a stretch; then look at its spectrum or label it.

import { get, may, path, post } from "../api.js";
import { h, show } from "../dom.js";
import { lasting, number } from "../format.js";
import { body, card, heading } from "../parts/blocks.js";
import { CaptureCharts } from "../parts/capture_charts.js";
import { tell } from "../parts/dialog.js";
import { channelChooser, labelOf, labelTable, nameField, noteField, secondsField } from "../parts/labels.js";
import { amend } from "../routes.js";
import { loadSensorsOf } from "../sensors.js";
import { captureName, why } from "./captures.js";

const refresh = () => dispatchEvent(new Event("refresh"));

export default function capturePage(visit, query, id) {
  const region = h("div", { class: "stack" });
  let editor = null;
  visit.keep(null, async () => {
    const capture = await get(path`api/captures/${id}`);
    if (!editor) await loadSensorsOf(capture.box);
    if (visit.signal.aborted) return;
    if (!editor) {
      editor = new Editor(visit, capture, query.channel ?? /on channel (\d+)$/.exec(capture.reason)?.[1]);
      region.append(...editor.parts);
    }
    await editor.refresh(capture);
  });
  return region;
}

class Editor {
  #capture;
  #channel;
  #charts;
  #zoom = undefined;
  #dragging = null;
  #labels = h("div");
  #problem = h("p", { class: "problem", role: "alert" });
  #form;

  constructor(visit, capture, channel) {
    this.#capture = capture;
    this.#channel = this.#within(channel);
    this.#charts = new CaptureCharts(visit, capture, { height: 280, onDrag: (...drag) => this.#dragged(...drag) });
    const follow = { oninput: () => this.#drawWaveform(), onchange: refresh };
    const labelling = may("operator") && [
      nameField(capture),
      noteField(),
      capture.channels > 1 &&
        h("label", { class: "row tick" }, h("input", { type: "checkbox", name: "all" }), "All channels"),
      h("button", { class: "primary" }, "Add label"),
    ];
    this.#form = h(
      "form",
      { class: "row", onsubmit: (event) => this.#add(event) },
      secondsField("From, s", "start_s", capture, follow),
      secondsField("To, s", "end_s", capture, follow),
      labelling,
    );
    const zoom = (text, span) =>
      h("button", { type: "button", onclick: () => ((this.#zoom = span()), refresh()) }, text);
    const controls = [
      zoom("Zoom to the stretch", () => this.#stretch() ?? this.#zoom),
      zoom("Show all", () => undefined),
    ];
    const { waveform, spectrum } = this.#charts;
    this.parts = [
      this.#head(),
      card(
        "Drag over the waveform to choose a stretch",
        controls,
        body(h("div", { class: "stack" }, waveform.element, this.#form, this.#problem, spectrum.element)),
      ),
      card("Labels", null, this.#labels),
    ];
  }

  async refresh(capture) {
    this.#capture = capture;
    show(this.#labels, labelTable(capture, this.#ownLabels()));
    await this.#charts.loadWaveform(this.#channel, this.#zoom);
    this.#drawWaveform();
    const stretch = this.#stretch();
    const whole = { label: "The whole capture", colour: stretch ? "faint" : "trace-1" };
    await this.#charts.drawSpectrum(
      this.#channel,
      stretch ? [whole, { label: "The chosen stretch", span: stretch, colour: "trace-1" }] : [whole],
    );
  }

  // Another channel is shown in place, so the stretch, the zoom and the label being typed all stay.
  #head() {
    const capture = this.#capture;
    const onchange = (event) => {
      this.#channel = event.target.value = this.#within(event.target.value);
      amend({ channel: this.#channel });
      refresh();
    };
    const chooser =
      capture.channels > 1 &&
      h("label", { class: "row" }, "Channel", channelChooser(capture, { onchange }, this.#channel));
    const download = h(
      "a",
      { class: "button", href: path`api/captures/${capture.id}/file`, download: true },
      "Download",
    );
    const subtitle = `${why(capture)} · ${lasting(capture.duration_s)} · ${capture.channels} × ${number(capture.rate_hz, 1)} Hz`;
    return heading(captureName(capture), subtitle, chooser, download);
  }

  #within(channel) {
    return Math.min(Math.max(parseInt(channel, 10) || 0, 0), this.#capture.channels - 1);
  }

  #ownLabels() {
    return this.#capture.labels.filter((label) => label.channel == null || label.channel === this.#channel);
  }

  #stretch() {
    const [from, to] = ["start_s", "end_s"].map((name) => this.#form.elements[name].valueAsNumber);
    return from >= 0 && to > from && to <= this.#capture.duration_s ? [from, to] : null;
  }

  // The stretch changes only when a drag is complete.
  #dragged(span, finished) {
    this.#dragging = finished ? null : span;
    if (finished && span) {
      this.#form.elements.start_s.value = Math.ceil(span[0] * 1000) / 1000;
      this.#form.elements.end_s.value = Math.floor(span[1] * 1000) / 1000;
      refresh();
    }
    this.#drawWaveform();
  }

  #drawWaveform() {
    const stretch = this.#dragging ?? this.#stretch();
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

  async #add(event) {
    event.preventDefault();
    if (!may("operator")) return;
    const { all, ...values } = Object.fromEntries(new FormData(this.#form));
    try {
      const label = labelOf({ ...values, channel: all ? "" : this.#channel });
      const added = await post(path`api/captures/${this.#capture.id}/labels`, label);
      this.#form.reset();
      show(this.#problem);
      tell(`Label ${added.name} added`);
      refresh();
    } catch (error) {
      show(this.#problem, error.message);
    }
  }
}

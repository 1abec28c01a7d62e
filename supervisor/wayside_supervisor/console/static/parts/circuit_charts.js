// A track circuit's level and harmonic through time, against their thresholds.

import { records } from "../api.js";
import { h } from "../dom.js";
import { states } from "../states.js";
import { Chart, lineOf } from "./chart.js";

const UM71_LIMITS_MV = { "UM71 clear above": 220, "UM71 occupied below": 160 };

export function limitsOf(circuit) {
  return Object.entries(circuit.limits_mv ?? UM71_LIMITS_MV).map(([label, y]) => ({ label, y }));
}

export class CircuitCharts {
  #visit;
  #level;
  #harmonics = new Map();

  constructor(visit) {
    this.#visit = visit;
    this.#level = new Chart(visit, { title: "Receiver level", unit: "mV RMS", floor: 0, height: 250 });
    this.element = h("div", { class: "stack" }, this.#level.element);
  }

  async load(circuit, fromS, toS, bands = []) {
    const [levels, harmonics, occupancy] = await Promise.all([
      records("series", circuit, "level", { fromS, toS, limit: 4000 }),
      records("series", circuit, "harmonic", { fromS, toS, limit: 8000 }),
      states(circuit, "occupancy", fromS, toS),
    ]);
    const notClear = occupancy
      .filter((each) => each.state !== "clear")
      .map(({ state, heard, from, to }) => ({ label: heard ? state : "unknown: not heard", from, to }));
    this.#level.draw({
      lines: [lineOf(levels, "rms_mv", { label: "Level" })],
      limits: limitsOf(circuit),
      bands: [...bands, ...notClear],
      range: [fromS, toS],
      nothing: occupancy.some((each) => each.heard)
        ? "No levels for this time yet. A box sends them in batches, a little later than its alarms."
        : "Its box was not heard at this time, so its level is unknown.",
    });
    // A chart that has no rows at this time must not keep those of another.
    const none = [...this.#harmonics.keys()].map((criterion) => [criterion, []]);
    for (const [criterion, rows] of new Map([...none, ...Map.groupBy(harmonics, (row) => row.criterion)])) {
      if (!this.#harmonics.has(criterion)) {
        const unit =
          criterion === "third-harmonic" ? "mV² over the reference" : criterion === "coherent-harmonic" ? "mV" : "";
        this.#harmonics.set(
          criterion,
          new Chart(this.#visit, { title: `Harmonic, by ${criterion}`, unit, height: 160 }),
        );
        this.element.append(this.#harmonics.get(criterion).element);
      }
      const lines = [
        lineOf(rows, "value", { label: "Value", colour: "trace-2" }),
        lineOf(rows, "threshold", { label: "Threshold", colour: "muted", dash: true, width: 1.25 }),
      ];
      this.#harmonics
        .get(criterion)
        .draw({ lines, bands: bands.map((band) => ({ ...band, label: "" })), range: [fromS, toS] });
    }
  }
}

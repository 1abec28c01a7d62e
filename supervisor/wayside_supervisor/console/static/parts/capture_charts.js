// A capture's raw samples: the waveform's envelope, and the spectrum.

import { get, path } from "../api.js";
import { signalNamed } from "../signals.js";
import { Chart } from "./chart.js";

export class CaptureCharts {
  #capture;
  #envelope = { time_s: [], min: [], max: [] };

  constructor(visit, capture, { onDrag, height } = {}) {
    this.#capture = capture;
    this.waveform = new Chart(visit, {
      title: "Waveform",
      unit: signalNamed(capture.signal).unit || undefined,
      x: { unit: "s", digits: 3 },
      onDrag,
      height,
    });
    this.spectrum = new Chart(visit, {
      title: "Spectrum",
      unit: "dB",
      x: { label: "Frequency", unit: "Hz", digits: 0 },
    });
  }

  async loadWaveform(channel, [start_s, end_s] = []) {
    this.#envelope = await get(path`api/captures/${this.#capture.id}/waveform`, {
      channel,
      start_s,
      end_s,
      points: 900,
    });
    this.range = [start_s ?? 0, end_s ?? this.#capture.duration_s];
  }

  drawWaveform(bands) {
    const { time_s: x, min, max } = this.#envelope;
    const lines = [
      { label: "Highest", x, y: max, width: 1, colour: "trace-1" },
      { label: "Lowest", x, y: min, width: 1, colour: "trace-1" },
    ];
    this.waveform.draw({ lines, fill: [0, 1], bands, range: this.range });
  }

  // `parts` are [{label, span, colour}]: one spectrum for each stretch of time.
  async drawSpectrum(channel, parts) {
    const line = async ({ span: [start_s, end_s] = [], ...look }) => {
      const found = await get(path`api/captures/${this.#capture.id}/spectrum`, { channel, start_s, end_s });
      return { x: found.frequency_hz, y: found.power_db, width: 1.25, ...look };
    };
    this.spectrum.draw({ lines: await Promise.all(parts.map(line)) });
  }
}

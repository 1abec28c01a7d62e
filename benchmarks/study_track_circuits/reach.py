"""How much of a rusty contact's third harmonic reaches the receiver, from each place along the circuit."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measure import OUT
from benchmarks.study_track_circuits.runs import Plan
from wayside.families.track_circuit.systems import SYSTEMS
from wayside_drivers.track_circuit._solved_line import line_of
from wayside_drivers.track_circuit.site import Circuit, Film, Network, Site
from wayside_drivers.traffic import Run, Timetable

_LENGTH_M, _NOISE_MV = 800, 0.15
"""The noise is about the least that the coherent criterion finds in 2 mV of white noise."""
_TRACKS = {"no capacitors": (0, "#1769aa"), "25 µF every 80 m": (25, "#b86e00"), "40 µF every 80 m": (40, "#6b3fa0")}


def study(plan: Plan) -> None:
    figure = Figure(figsize=(11, 4.4), dpi=100, layout="constrained")
    film, train = Film(from_m=-100, to_m=_LENGTH_M + 100, roughness=0), Run(at_s=0, speed_kmh=3.6, length_m=20)
    head_m = np.arange(20.0, _LENGTH_M)
    for axis, band_hz in zip(figure.subplots(1, 4, sharey=True), SYSTEMS["um71"].bands_hz, strict=True):
        middles = []
        for label, (capacitor_uf, colour) in _TRACKS.items():
            network = Network(capacitor_uf=capacitor_uf)
            circuit = Circuit(
                to_m=_LENGTH_M, carrier_hz=band_hz, clear_mv=700, distortion=0, films=[film], network=network
            )
            site = Site(circuits=[circuit], timetable=Timetable(runs=[train]))
            harmonic_mv = 1000 * np.abs(line_of(site, 0, site.random(0)).at(head_m).harmonic_v)
            axis.semilogy(head_m - 10, harmonic_mv, colour, label=label)
            middles.append(f"{label} {np.median(harmonic_mv):.2g} mV")
        print(f"       median harmonic at {band_hz:g} Hz: {'; '.join(middles)}")
        axis.axhspan(1e-4, _NOISE_MV, color="#7b8794", alpha=0.15, linewidth=0, label="lost in the noise")
        axis.set(title=f"{band_hz:g} Hz", xlabel="from the receiver (m)", ylim=(1e-3, 50), xlim=(0, _LENGTH_M))
        axis.yaxis.set_major_formatter("{x:g}")
        axis.grid(alpha=0.3)
    figure.axes[0].set_ylabel("third harmonic at the receiver (mV)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle("A railcar on rust, which leaves 380 of 700 mV: the harmonic's reach (simulated)")
    figure.savefig(OUT / "harmonic-reach.png")

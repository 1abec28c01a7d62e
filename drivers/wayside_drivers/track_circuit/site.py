"""The description of a simulated site: its circuits, what lies on the rails, and what goes wrong."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from wayside.families.track_circuit.systems import SYSTEMS, FaultName, SystemName
from wayside.settings import Strict
from wayside_drivers.traffic import Timetable


class Stretch(Strict):
    from_m: float = 0.0
    """The chainage at which it starts."""
    to_m: float = 400.0
    """The chainage at which it ends."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.to_m <= self.from_m:
            raise ValueError("to_m must be greater than from_m")
        return self


class Film(Stretch):
    """A layer on the rail head. It spoils the shunt while all the train's axles in the circuit are on it."""

    kind: Literal["rust", "leaves", "linear"] = "rust"
    """Rust is strongly non-linear, leaves are nearly a plain resistance, and a linear film is one."""
    residual_mv: float = Field(380.0, gt=0)
    """The level that a train leaves where the film is thickest. With a `network`: in the film's middle."""
    ramp_m: float = Field(10.0, gt=0)
    """The distance over which the film thickens, from each end."""
    knee_v: float | None = Field(None, ge=0.05)
    """The voltage at which the contact turns non-linear: 0.3 for rust and 3 for leaves, if not given."""
    roughness: float = Field(0.05, ge=0, le=0.5)
    """How much the residual wanders as the wheels roll, as a share of it."""
    intermittent: float = Field(0.0, ge=0, le=1)
    """The share of the time for which the contact makes no harmonic."""
    ohm: float | None = Field(None, gt=0)
    """With a `network`: each axle's resistance at a small voltage, in place of `residual_mv`."""


class Fault(Strict):
    kind: FaultName | Literal["no_modulation"]
    """What goes wrong."""
    at_s: float = Field(ge=0)
    """When it starts."""
    duration_s: float | None = Field(None, gt=0)
    """How long it lasts before it recedes; for ever if not given."""
    ramp_s: float = Field(0.0, ge=0)
    """The time that it takes to grow, and to recede."""
    size: float = 1.0
    """The share of the level lost (`flicker`, `endless_occupation`, `wet_ballast`, `level_step`), hertz
    (`emitter_drift`), added millivolts (`neighbour_leak`, `traction_interference`) or seconds (`slow_relay`)."""
    at_m: float | None = None
    """For `failed_capacitor`: the one nearest this chainage fails, or else the middle one."""


class Network(Strict):
    """The parts of a jointless circuit. Its tuning units are at `from_m` and `to_m`, with its joints outside them."""

    capacitor_uf: float = Field(0.0, ge=0, le=200)
    """Each compensation capacitor: 25 or 40 is usual, and 0 is none."""
    capacitor_spacing_m: float = Field(80.0, ge=20)
    """The distance between capacitors, rounded to divide the circuit."""
    ballast_ohm_km: float = Field(20.0, ge=0.1, le=10000)
    """The ballast's resistance when dry."""
    rail_mh_km: float = Field(1.3, ge=0.8, le=2)
    """The inductance of the loop of the two rails."""
    joint_m: float = Field(29.0, ge=15, le=40)
    """The length of each electrical joint."""
    cable_km: float = Field(10.0, ge=0.01, le=20)
    """The cable to the emitter, and the one to the receiver."""
    rail_v: float = Field(2.0, gt=0, le=20)
    """The voltage across the rails at the emitter, on a clear and dry track."""
    axle_ohm: float = Field(0.03, ge=0.005, le=10)
    """Each axle's resistance on clean rail. It varies by 30% as the wheels roll."""
    receiver_at: Literal["from", "to"] = "from"
    """The end that has the receiver."""


class Circuit(Stretch):
    carrier_hz: float | None = Field(None, ge=500, le=4000)
    """The emitter's carrier. If not given, circuits alternate between two of the system's."""
    tone_hz: float | None = Field(None, gt=0, le=100)
    """The rate of keying; the system's first tone if not given."""
    tone_changes: list[tuple[float, float]] = Field(default_factory=list)
    """Pairs of a time in seconds and the tone from then on."""
    clear_mv: float = Field(1000.0, gt=0)
    """The level at the receiver on a clear, dry track."""
    shunt_mv: float = Field(20.0, gt=0)
    """The level under a train on clean rail. With a `network`, its `axle_ohm` decides that."""
    distortion: float = Field(0.003, ge=0, le=0.3)
    """The emitter's own third harmonic, as a share of its carrier."""
    phase_jump_rad: float = Field(0.1, ge=0)
    """The standard deviation of the jump in phase at each switch of frequency."""
    neighbour_mv: float = Field(10.0, ge=0)
    """The level at which the next section's carrier leaks in."""
    harmonic_loss_db: float = Field(0.0, ge=0)
    """A flat loss of a contact's harmonic on its way to the receiver, on top of what a `network` takes."""
    relay_drop_s: float = Field(0.3, ge=0)
    """The relay's delay in dropping."""
    relay_pick_up_s: float = Field(0.8, ge=0)
    """The relay's delay in picking up."""
    films: list[Film] = Field(default_factory=list)
    """Rust and leaves."""
    faults: list[Fault] = Field(default_factory=list)
    """What goes wrong, and when."""
    network: Network | None = None
    """The circuit's parts; `{}` gives the usual ones. With none, the level steps at once at each end of the circuit."""

    @model_validator(mode="after")
    def _has_the_parts_that_it_names(self) -> Self:
        if self.network is None and any(film.ohm for film in self.films):
            raise ValueError("a film's ohm needs a network")
        if any(f.kind == "failed_capacitor" for f in self.faults) and not (self.network and self.network.capacitor_uf):
            raise ValueError("a failed_capacitor needs a network with capacitor_uf")
        return self

    @model_validator(mode="after")
    def _tones_are_tones(self) -> Self:
        if any(not 0 < tone_hz <= 100 for _, tone_hz in self.tone_changes):
            raise ValueError("each tone in tone_changes must be above 0 and at most 100 Hz")
        return self


class Traction(Strict):
    supply: Literal["dc", "ac"] = "dc"
    """A rectifier leaves lines at multiples of 300 Hz; an AC supply leaves the odd harmonics of 50 Hz."""
    line_mv: float = Field(0.0, ge=0)
    """The mean level of a line near 2 kHz. Lines fall with frequency, and vary with the load."""
    mains_file: Path | None = None
    """A sound file of 50 Hz mains, whose drift the lines follow. Without one the drift is random."""
    arcs_per_minute: float = Field(0.0, ge=0, le=600)
    """The rate of bursts of noise from the pantograph."""
    arc_mv: float = Field(100.0, ge=0)
    """The typical level of a burst."""


class Site(Strict):
    seed: int = Field(0, ge=0)
    """The same seed gives the same samples."""
    rate_hz: float = Field(32000.0, ge=8000, le=192000)
    """The sampling rate."""
    system: SystemName = "um71"
    """The kind of track circuit."""
    circuits: list[Circuit] = Field(default_factory=lambda: [Circuit()], min_length=1)
    """One for each channel."""
    timetable: Timetable = Field(default_factory=Timetable)
    """The trains."""
    traction: Traction = Field(default_factory=Traction)
    """Interference from the trains' power supply."""
    noise_mv: float = Field(2.0, ge=0)
    """White noise, over the whole band of the converter."""
    full_scale_v: float = Field(5.0, gt=0)
    """The converter clips here."""
    relay: bool = True
    """Whether the state of each track relay travels with the samples."""

    @model_validator(mode="after")
    def _joints_can_be_tuned(self) -> Self:
        for channel, circuit in enumerate(self.circuits):
            own_hz = self.carrier_hz(channel)
            if circuit.network and not 300 <= abs(own_hz - SYSTEMS[self.system].neighbour_of(own_hz)) <= 800:
                raise ValueError(f"a network's joints cannot be tuned to {own_hz:g} Hz: use a carrier of {self.system}")
        return self

    def carrier_hz(self, channel: int) -> float:
        system = SYSTEMS[self.system]
        first_hz = system.band_of(2000)
        band_hz = system.neighbour_of(first_hz) if channel % 2 else first_hz
        return self.circuits[channel].carrier_hz or band_hz + system.offsets_hz[0]

    def random(self, channel: int) -> np.random.Generator:
        """A new generator of this channel's own chance events."""
        return np.random.default_rng([self.seed, channel])

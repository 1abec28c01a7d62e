"""The circuit model, held to ngspice. The netlist is written here from the parts, apart from the solver."""

import subprocess

import numpy as np
import pytest

from wayside import InputError
from wayside.settings import validate
from wayside_drivers.track_circuit._axles import Axles, solve
from wayside_drivers.track_circuit._ladder import Ladder, TuningUnit
from wayside_drivers.track_circuit._solved_line import line_of
from wayside_drivers.track_circuit.site import Circuit, Fault, Film, Network, Site
from wayside_drivers.traffic import Run, SpeedChange, Timetable

LENGTH_M, EMITTER_V, BALLAST_OHM_KM = 480, 90.0, 4.0
NEIGHBOUR_HZ = {1700: 2300, 2300: 1700, 2000: 2600, 2600: 2000}
RAIL_OHM_KM = {1700: 1.177, 2000: 1.306, 2300: 1.435, 2600: 1.558}


def netlist(carrier_hz, capacitor_uf, axles):
    """Rails in pieces of at most 10 m, and cables in pieces of 1 km. The rails keep the carrier's resistance."""
    capacitors_m = np.arange(40, LENGTH_M, 80) if capacitor_uf else []
    ends_m = [-29, -14.5, 0, LENGTH_M, LENGTH_M + 14.5, LENGTH_M + 29]
    nodes_m = sorted({*np.arange(-225, LENGTH_M + 230, 10), *ends_m, *capacitors_m, *(axle[0] for axle in axles)})
    node = {at_m: f"n{index}" for index, at_m in enumerate(nodes_m)}
    lines = ["track circuit"]
    for index, (at_m, km) in enumerate(zip(nodes_m, np.diff(nodes_m) / 1000, strict=False)):
        lines += [f"R{index} {node[at_m]} m{index} {RAIL_OHM_KM[carrier_hz] * km}"]
        lines += [f"L{index} m{index} n{index + 1} {1.3e-3 * km}", f"Rb{index} {node[at_m]} 0 {BALLAST_OHM_KM / km}"]
    lines += [f"Rfar1 {node[nodes_m[0]]} 0 8", f"Rfar2 {node[nodes_m[-1]]} 0 8"]
    for index, at_m in enumerate(capacitors_m):
        lines += [f"Rc{index} {node[at_m]} c{index} 10m", f"Cc{index} c{index} 0 {capacitor_uf}u"]
    for index, at_m in enumerate((-14.5, LENGTH_M + 14.5)):
        lines += [f"Rs{index} {node[at_m]} s{index} 20m", f"Ls{index} s{index} 0 33u"]
    pair = carrier_hz, NEIGHBOUR_HZ[carrier_hz]
    for x, at_m, hz in (
        ("a", -29, pair[::-1]),
        ("rx", 0, pair),
        ("tx", LENGTH_M, pair),
        ("d", LENGTH_M + 29, pair[::-1]),
    ):
        unit = TuningUnit.tuned(*hz, Network())
        lines += [f"Rl{x} {node[at_m]} {x}l 7m", f"Ll{x} {x}l {x}u 2.9u", f"Ru{x} {x}u {x}v 12m"]
        lines += [f"Lu{x} {x}v {x}w {unit.series_h}", f"Cu{x} {x}w 0 {unit.series_f}", f"Cp{x} {x}u 0 {unit.across_f}"]
        lines += [f"E{x} {x}e 0 {x}u 0 8.9", f"Vi{x} {x}e {x}t 0", f"F{x} {x}u 0 Vi{x} 8.9", f"Lt{x} {x}t {x}0 8.4m"]
        for km in range(10):
            lines += [f"Rk{x}{km} {x}{km} {x}k{km} 43", f"Lk{x}{km} {x}k{km} {x}{km + 1} 825u"]
            lines += [f"Ck{x}{km} {x}{km} 0 14n", f"Cj{x}{km} {x}{km + 1} 0 14n"]
    lines += ["Va a10 0 0", "Rrx rx10 0 400", "Rd d10 0 400", f"Vtx tx10 0 SIN(0 {EMITTER_V * 2**0.5} {carrier_hz})"]
    for index, (at_m, ohm, knee_v) in enumerate(axles):
        law = f"{knee_v / ohm}*sinh(V({node[at_m]})/{knee_v})" if knee_v < np.inf else f"V({node[at_m]})/{ohm}"
        lines += [f"B{index} {node[at_m]} 0 I={law}"]
    return lines


def ngspice(tmp_path, carrier_hz, capacitor_uf, axles):
    """The RMS of the carrier and of its third harmonic at the receiver, over 10 periods once it has settled."""
    step_s, out = 1 / carrier_hz / 300, tmp_path / "out.txt"
    control = [
        f"tran {step_s} {70 / carrier_hz} {60 / carrier_hz} {step_s}",
        "linearize v(rx10)",
        f"wrdata {out} v(rx10)",
    ]
    lines = [
        *netlist(carrier_hz, capacitor_uf, axles),
        ".options reltol=1e-5",
        ".control",
        *control,
        "quit",
        ".endc",
        ".end",
    ]
    (tmp_path / "circuit.cir").write_text("\n".join(lines) + "\n")
    subprocess.run(["ngspice", "-b", "-n", "circuit.cir"], cwd=tmp_path, check=True, capture_output=True)
    volts = np.loadtxt(out)[:3000, 1]
    return np.abs(np.fft.rfft(volts * np.hanning(3001)[:-1]))[[10, 30]] * 2 * 2**0.5 / 3000


def railcar(at_m, ohm, knee_v):
    return [(at_m + behind_m, ohm * share, knee_v) for behind_m, share in ((0, 1), (2.5, 0.7), (13, 1.4), (15.5, 1))]


@pytest.mark.parametrize(
    ("carrier_hz", "capacitor_uf", "axles"),
    [
        (2000, 25, []),
        (2600, 0, railcar(-31, 0.03, np.inf)),
        (1700, 40, [(243, 0.15, np.inf)]),
        (1700, 0, railcar(222, 400, 0.3)),
        (2000, 25, railcar(101, 3000, 0.2)),
        (2300, 0, railcar(LENGTH_M - 8, 40, 0.5)),
        (2600, 25, railcar(52, 8, 3.0)),
    ],
)
def test_the_solver_agrees_with_ngspice(tmp_path, carrier_hz, capacitor_uf, axles):
    carriers_hz = carrier_hz, NEIGHBOUR_HZ[carrier_hz]
    solved_hz = [order * carrier_hz for order in (1, 3, 5, 7)] + [carriers_hz[1]]
    ladder = Ladder(Network(capacitor_uf=capacitor_uf), LENGTH_M, carriers_hz, solved_hz, BALLAST_OHM_KM)
    ours = solve(ladder, Axles(*np.array(axles, float).reshape(-1, 3).T[..., None]), EMITTER_V)
    carrier_v, harmonic_v = ngspice(tmp_path, carrier_hz, capacitor_uf, axles)
    assert abs(ours.carrier_v[0]) == pytest.approx(carrier_v, rel=0.02)
    if any(knee_v < np.inf for *_, knee_v in axles):
        assert abs(20 * np.log10(abs(ours.contact_v[0]) / harmonic_v)) < 1
    else:
        assert not ours.contact_v[0] and harmonic_v < 1e-3 * carrier_v


@pytest.mark.parametrize(("carrier_hz", "ohm"), [(1700, -0.36), (2000, -0.42), (2300, -0.49), (2600, -0.55)])
def test_a_tuning_unit_has_the_reactances_of_zpw_2000a(carrier_hz, ohm):
    unit = TuningUnit.tuned(carrier_hz, NEIGHBOUR_HZ[carrier_hz], Network())
    own, other = ((1 / unit.siemens(2j * np.pi * hz)).imag for hz in (carrier_hz, NEIGHBOUR_HZ[carrier_hz]))
    assert (own, other) == pytest.approx((ohm, -0.035), abs=0.015)


def state(runs, seconds, **circuit):
    circuit = Circuit(**{"to_m": 800, "clear_mv": 700, "network": Network(), **circuit})
    site, time_s = Site(circuits=[circuit], timetable=Timetable(runs=runs)), np.arange(0, seconds, 0.02)
    return line_of(site, 0, site.random(0)).at(time_s)


def test_the_level_falls_over_the_joint_and_stays_where_a_train_stands_in_it():
    changes = [SpeedChange(at_s=0, to_kmh=0, rate_mps2=0.5), SpeedChange(at_s=40, to_kmh=-36)]
    seen = state([Run(at_s=0, at_m=-112, speed_kmh=36, changes=changes)], 70)
    standing_v = seen.level_v[1050:1950]
    assert 0.2 < standing_v.min() < standing_v.max() < 0.55 and np.ptp(standing_v) < 0.002
    assert seen.level_v[[0, -1]] == pytest.approx(0.7, rel=0.01)
    assert not seen.train.any()
    crossing_v = state([Run(at_s=10, speed_kmh=15, length_m=20)], 20).level_v
    assert 3 < 0.02 * np.count_nonzero((crossing_v > 0.06) & (crossing_v < 0.56)) < 6


@pytest.mark.parametrize("kind", ["rust", "leaves", "linear"])
def test_a_film_leaves_its_residual_and_only_a_non_linear_one_makes_a_harmonic(kind):
    films = [Film(kind=kind, from_m=100, to_m=700, roughness=0)]
    seen = state([Run(at_s=0, at_m=420, length_m=40)], 1, films=films, distortion=0)
    assert seen.level_v[0] == pytest.approx(0.38, rel=0.03)
    least_mv, most_mv = {"rust": (2, 20), "leaves": (0.01, 0.5), "linear": (0, 0)}[kind]
    assert least_mv <= 1000 * abs(seen.harmonic_v[0]) <= most_mv


def test_rain_takes_the_share_that_was_asked_and_a_failed_capacitor_steps_the_level():
    faults = [
        Fault(kind="wet_ballast", at_s=2, size=0.4, duration_s=8),
        Fault(kind="failed_capacitor", at_s=30, at_m=130),
    ]
    level_v = state([], 40, network=Network(capacitor_uf=40), faults=faults).level_v
    assert level_v[[50, 300, 1400]] == pytest.approx([0.7, 0.42, 0.7], rel=0.01)
    assert abs(level_v[1500] / level_v[1499] - 1) > 0.03


def test_a_train_in_the_next_section_shunts_the_neighbours_leak():
    seen = state([Run(at_s=20, length_m=20)], 25)
    assert seen.leak[0] == pytest.approx(1) and seen.leak.min() < 0.1


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"circuits": [{"faults": [{"kind": "failed_capacitor", "at_s": 1}]}]}, "needs a network with capacitor_uf"),
        ({"circuits": [{"films": [{"ohm": 3}]}]}, "needs a network"),
        ({"circuits": [{"network": {}, "carrier_hz": 600}]}, "cannot be tuned to 600 Hz"),
        (
            {"timetable": {"period_s": 60, "runs": [{"at_s": 0, "changes": [{"at_s": 1, "to_kmh": 0}]}]}},
            "end in a stop",
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused(site, message):
    with pytest.raises(InputError, match=message):
        validate(Site, site, "site")


@pytest.mark.parametrize("speed_kmh", [50, -50])
@pytest.mark.parametrize("then_kmh", [80, -30, 0])
def test_when_a_run_occupies_a_stretch_follows_from_where_it_is(speed_kmh, then_kmh):
    changes = [SpeedChange(at_s=10, to_kmh=0), SpeedChange(at_s=60, to_kmh=then_kmh)]
    run = Run(at_s=5, speed_kmh=speed_kmh, changes=changes).later(7)
    time_s = np.arange(-100, 400, 0.01)
    ends_m = np.array([run.head_m(time_s), run.tail_m(time_s)])
    inside_s = time_s[(ends_m.max(axis=0) >= -300) & (ends_m.min(axis=0) <= 300)]
    assert run.occupies(-300, 300) == pytest.approx((inside_s[0], inside_s[-1] if then_kmh else np.inf), abs=0.02)

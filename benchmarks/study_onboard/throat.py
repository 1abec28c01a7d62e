"""Random routes through Helsinki's station throat: a real map, and simulated signals."""

import csv
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.measure import OUT, report
from wayside.track_map import Network, Passage, Route, Start, TrackMap, load_map
from wayside.windows import Windows
from wayside_criteria.onboard.locator import Locator, LocatorSettings
from wayside_criteria.onboard.matcher import Matcher
from wayside_criteria.onboard.switch_tables import Reading
from wayside_drivers.onboard.scenario import Scenario
from wayside_drivers.onboard.simulator import record

_SAME_PLACE_M = 3.0
_MAP_RESOLUTION_M = 5.0
"""Two routes whose switches lie within this of each other look alike in a map that is good to a metre."""
_RUN_UP_M = 60.0


@dataclass
class Trip:
    start: Start
    switches: list[tuple[float, Passage]]
    """Those that the sensors passed whole."""
    steps: list[tuple[float, list[tuple[Reading, str | None]]]]
    """The odometer's distance at each step, and what was read."""
    ends_right: bool | None
    """None where the map's edge cuts the route off inside a switch, so that no last track could be known."""

    @property
    def readings(self) -> list[tuple[Reading, str | None]]:
        """Those between the first and the last whole switch."""
        from_m, to_m = self.switches[0][0] - _SAME_PLACE_M, self.switches[-1][0] + _SAME_PLACE_M
        return [read for _, reads in self.steps for read in reads if from_m < read[0].toe_m < to_m]


def scenario_for(track_map: TrackMap, network: Network, seed: int, **changes: object) -> Scenario:
    """From a platform or from the map's edge, at speeds that change between 15 and 50 km/h."""
    generator = np.random.default_rng([seed, 1])
    entries = [(track, not forward) for (track, forward), onward in network.after.items() if not onward]
    while True:
        track, forward = entries[generator.integers(len(entries))]
        whole = Route.begin(network, (track, forward), 0.0 if forward else network.lines[track].length_m)
        sides = {switch.id: str(generator.choice(["left", "right"])) for switch in track_map.switches}
        while onward := whole.onward():
            whole = onward[len(onward) > 1 and sides[onward[0].legs[-1].passage.switch] == "right"]
        if len(toes_m := [toe_m for toe_m, _ in whole.passages()]) >= 4:
            break
    from_m = max(0.0, toes_m[0] - _RUN_UP_M)
    leg, length_m = whole.leg_at(from_m), min(whole.end_m, toes_m[-1] + _RUN_UP_M) - from_m - 1
    speeds_kmh = generator.uniform(15, 50, 4)
    leg_s = length_m / (np.sum(speeds_kmh[1:] + speeds_kmh[:-1]) / 7.2)
    values = {
        "map": track_map,
        "start": {"track": leg.way[0], "offset_m": max(leg.offset_m(from_m), 0), "direction": _direction(leg.forward)},
        "switches": sides,
        "speeds": [(knot * leg_s, kmh) for knot, kmh in enumerate(speeds_kmh)],
        "rate_hz": 2000,
        "seed": seed,
        "eddy": {"clamp_spacing_m": generator.uniform(0.56, 0.68), "noise": generator.uniform(0.05, 0.3)},
        "gyro": {"bias_dps": generator.normal(0, 0.3), "odometer_scale": generator.normal(1, 0.005)},
    }
    if not changes.pop("both_rails", True):
        values["eddy"]["both_rails"] = False
    return Scenario.model_validate(values | changes)


def _direction(forward: bool) -> str:
    return "increasing" if forward else "decreasing"


def drive(scenario: Scenario, use: str = "eddy_current") -> Trip:
    simulator, block = record(scenario)
    locator = Locator(LocatorSettings(map=scenario.map, start=scenario.start, use=use), simulator.stream)
    steps = []
    for window in Windows(locator.step_samples).of(block):
        read = locator.step(window)
        steps.append((locator.distance_m, read))
    route, run_m = simulator.journey.route, float(simulator.journey.at(len(steps) * 0.2)[0])
    steps.append((locator.distance_m, locator.finish()))
    switches = [
        (toe_m, passage)
        for toe_m, passage in route.passages()
        if (8 < toe_m < run_m - 45 if passage.approach == "facing" else 33 < toe_m < run_m - 20)
    ]
    fix, last_m = locator.matcher.fix(), max(toe_m for toe_m, _ in route.passages())
    ends_right = fix is not None and fix.leg.way == route.leg_at(run_m).way
    ends_right |= fix is not None and abs(fix.leg.line.point(fix.offset_m) - route.point(run_m)) < 3.5
    return Trip(scenario.start, switches, steps, ends_right if run_m - last_m >= 45 else None)


def _is(reading: Reading, toe_m: float, passage: Passage) -> bool:
    same_way = (reading.approach, reading.set_to) == (passage.approach, passage.set_to)
    return same_way and abs(reading.toe_m - toe_m) < _SAME_PLACE_M


def score(trip: Trip) -> Counter[str]:
    counts = Counter(switches=len(trip.switches), ends=trip.ends_right is not None, ends_right=bool(trip.ends_right))
    readings = trip.readings if trip.switches else []
    for toe_m, passage in trip.switches:
        names = [name for reading, name in readings if _is(reading, toe_m, passage)]
        counts.update(read_right=bool(names), right=passage.switch in names)
    far = (all(abs(reading.toe_m - toe_m) > _SAME_PLACE_M for toe_m, _ in trip.switches) for reading, _ in readings)
    counts.update(
        spurious=sum(is_far and reading.set_to is not None for is_far, (reading, _) in zip(far, readings, strict=True))
    )
    return counts


def misread(trip: Trip, network: Network, generator: np.random.Generator) -> Counter[str]:
    """Flip the reading of one facing switch, and see which switch the third after it is taken for."""
    choices = [index for index, (_, passage) in enumerate(trip.switches[:-3]) if passage.approach == "facing"]
    if not choices:
        return Counter()
    index = int(generator.choice(choices))
    (toe_m, passage), third = trip.switches[index], trip.switches[index + 3]
    wrong = "left" if passage.set_to == "right" else "right"
    matcher, before_m, recovered = Matcher(network, trip.start, 1.0, 10.0), 0.0, False
    matcher.expect_readings(75.0)
    for distance_m, reads in trip.steps:
        if distance_m > before_m:
            matcher.advance(distance_m - before_m, 0.003)
            before_m = distance_m
        for reading, _ in reads:
            flipped = replace(reading, set_to=wrong) if _is(reading, toe_m, passage) else reading
            matcher.see_switch(flipped, before_m - reading.toe_m)
            recovered |= _is(reading, *third) and matcher.switch_read() == third[1].switch
    told = [*trip.switches[:index], (toe_m, replace(passage, set_to=wrong)), *trip.switches[index + 1 : index + 4]]
    tellable = not _has_rival(trip.start.routes(network)[0][0], told)
    return Counter(misread=1, recovered=recovered, tellable=tellable, tellable_recovered=tellable and recovered)


def _has_rival(start: Route, told: list[tuple[float, Passage]]) -> bool:
    """Whether a route to another switch explains the readings as well as the true one: with one misread at most."""
    for route in start.reaching(told[-1][0] + _MAP_RESOLUTION_M, most=10**6):
        met = list(route.passages())
        for skipped in range(len(met) - len(told) + 1):
            pairs = list(zip(met[skipped:], told, strict=False))
            if all(abs(a[0] - b[0]) < _MAP_RESOLUTION_M and a[1].approach == b[1].approach for a, b in pairs):
                misreads = sum(a[1].set_to != b[1].set_to for a, b in pairs)
                if misreads <= 1 and pairs[-1][0][1].switch != told[-1][1].switch:
                    return True
    return False


def run(data: Path, routes: int = 1000, first_seed: int = 400_000) -> None:
    """Seeds under 400,000 were used to develop the criteria."""
    track_map = load_map(data / "osm" / "Helsinki.osm.pbf")
    network, counts = Network(track_map), Counter[str]()
    OUT.mkdir(exist_ok=True)
    with (OUT / "onboard_throat.csv").open("w", newline="", buffering=1) as file:
        writer = csv.DictWriter(file, ["seed", *_COLUMNS], restval=0)
        writer.writeheader()
        for seed in range(first_seed, first_seed + routes):
            trip = drive(scenario_for(track_map, network, seed))
            found = score(trip)
            found.update(misread(trip, network, np.random.default_rng([seed, 2])))
            writer.writerow({"seed": seed, **{name: int(count) for name, count in found.items()}})
            counts.update(found)
    _report(f"{routes} routes, both rails", counts, 0.995)
    report(
        "right again by the third switch after a misread, where the map can tell (simulated)",
        f"{counts['tellable_recovered']} of {counts['tellable']}",
        f"{counts['recovered']} of all {counts['misread']} misreads",
        "all",
        counts["tellable_recovered"] == counts["tellable"] > 0,
    )
    seeds = range(first_seed, first_seed + max(1, routes // 10))
    for what, use, changes in (
        ("one rail", "eddy_current", {"both_rails": False}),
        ("both rails and the gyro", "all", {}),
        ("the gyro and a wheel alone", "gyro", {"signal": "gyro", "rate_hz": 100}),
    ):
        counts = Counter()
        for seed in seeds:
            counts.update(score(drive(scenario_for(track_map, network, seed, **changes), use)))
        _report(f"{len(seeds)} routes, {what}", counts, None)


_COLUMNS = (
    "switches",
    "read_right",
    "right",
    "spurious",
    "ends",
    "ends_right",
    "misread",
    "recovered",
    "tellable",
    "tellable_recovered",
)


def _report(what: str, counts: Counter[str], target: float | None) -> None:
    share = counts["right"] / (counts["switches"] + counts["spurious"])
    ends = f"{counts['ends_right']} of {counts['ends']} runs end on the right track"
    measured = f"{share:.2%} ({counts['right']} of {counts['switches']}, and {counts['spurious']} spurious); {ends}"
    if target is None:
        print(f"       {what} (simulated): {measured if counts['read_right'] else ends}", flush=True)
    else:
        baseline = f"{counts['read_right'] / counts['switches']:.2%} read right, before the map names them"
        report(f"switches right on {what} (simulated)", measured, baseline, f"{target:.1%}", share >= target)

"""The day's records, from the real simulators through the real criteria."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pkgutil import resolve_name
from typing import Any

from benchmarks.study_combining.day import BARRIER_M, FIBRE_M, Day, address
from wayside import Block
from wayside_agent.engine import Engine
from wayside_agent.json_values import to_json
from wayside_criteria.registry import BUILT_IN
from wayside_drivers.barrier.simulator import BarrierSimulator
from wayside_drivers.das.simulator import DasSimulator
from wayside_drivers.driver import Driver
from wayside_drivers.track_circuit.simulator import TrackCircuitSimulator
from wayside_drivers.traffic import Timetable

_STEADY = ("level", "waterfall")
_SPACING_M = 10.0


@dataclass
class Record:
    box: str
    criterion: str
    kind: str
    channel: int | None
    time_s: float
    """The time of day."""
    fields: dict[str, Any]
    routine: bool


def sense(day: Day) -> list[Record]:
    end_s, common = day.slots[-1].to_s, {"seed": day.seed, "timetable": day.timetable}
    channels = round((FIBRE_M[1] - FIBRE_M[0]) / _SPACING_M) + 1
    fibre = DasSimulator(DasSimulator.Settings(channels=channels, spacing_m=_SPACING_M, from_m=FIBRE_M[0], **common))
    barrier = BarrierSimulator(BarrierSimulator.Settings(start_m=BARRIER_M[0], **common))
    circuits: dict[str, dict[str, Any]] = {
        name: {} for name in ("track-circuit", "shunt-loss", "third-harmonic", "coherent-harmonic")
    }
    return [
        *_records(day, None, TrackCircuitSimulator(day.sites[0]), _circuit_blocks(day), circuits),
        *_records(day, "das", fibre, _blocks(fibre, end_s), {"das-trains": {"from_m": FIBRE_M[0]}}),
        *_records(day, "gate", barrier, _blocks(barrier, end_s), {"ir-barrier": {}}),
    ]


def _blocks(driver: Driver, end_s: float, block_s: float = 4.0) -> Iterator[Block]:
    rate_hz = driver.open().rate_hz
    end = round(end_s * rate_hz)
    for block in driver.blocks(round(block_s * rate_hz)):
        assert isinstance(block, Block)
        if block.first_sample >= end:
            return
        yield block.cut(0, end - block.first_sample)


def _circuit_blocks(day: Day) -> Iterator[Block]:
    """A simulator's films are fixed, so each spell has its own. The criteria see one stream."""
    for spell, group in groupby(day.slots, key=lambda slot: slot.spell):
        slots = list(group)
        from_s = slots[0].from_s
        runs = [slot.run.model_copy(update={"at_s": slot.run.at_s - from_s}) for slot in slots]
        site = day.sites[spell].model_copy(update={"timetable": Timetable(runs=runs)})
        for block in _blocks(TrackCircuitSimulator(site), slots[-1].to_s - from_s):
            yield block.moved_to(block.first_sample + round(from_s * site.rate_hz))


def _records(
    day: Day, box: str | None, driver: Driver, blocks: Iterator[Block], criteria: dict[str, dict[str, Any]]
) -> Iterator[Record]:
    stream = driver.open()
    engines = [Engine(resolve_name(BUILT_IN[name]), settings, stream) for name, settings in criteria.items()]
    starts_s = [slot.from_s for slot in day.slots]
    for block in blocks:
        for engine in engines:
            for result in engine.feed(block):
                routine = result.kind in engine.criterion.series
                if routine and result.kind not in _STEADY:
                    continue
                time_s = result.sample / stream.rate_hz
                slot = day.slots[bisect_right(starts_s, time_s) - 1]
                name, channel = (box, result.channel) if box else address(result.channel or 0)
                fields = {key: _on_the_wire(value) for key, value in result.fields.items() if value is not None}
                day_s = slot.day_s + time_s - slot.from_s
                yield Record(
                    name, engine.name, result.kind, channel, day_s, {"seen": True} if routine else fields, routine
                )


def _on_the_wire(value: Any) -> float | bool | str:
    if isinstance(value, str | bool):
        return value
    return to_json(value).decode() if hasattr(value, "__len__") else float(value)

"""Map matching with several hypotheses, from switches that were read, from a gyro's heading, or from both.

Beside the hypotheses stands "nowhere": the chance that none is right. It grows when the evidence fits none of them,
and then each switch that is read begins new ones.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import NamedTuple

from wayside.track_map import Network, Passage, Route, Start
from wayside.track_map.route import Leg
from wayside_criteria.onboard._map_fit import MapFit
from wayside_criteria.onboard.handover import Place, route_from_json, route_to_json
from wayside_criteria.onboard.hypothesis import Hypothesis
from wayside_criteria.onboard.switch_tables import Reading

_MISREAD = 0.02
"""The chance that a switch is read wrongly with no error code. Real steel will be harder than the simulator's."""
_LOG_MISSED = math.log(_MISREAD / 10)
"""A misread needs one part mistaken. To give no reading at all, not even an error code, every part must go unseen."""
_LOG_SPURIOUS = math.log(1e-5)
"""Of a switch that the map lacks, per metre."""
_LOG_ANY_READING = math.log(1 / 4 / 100)
"""Of a reading on an unknown track: four kinds, about every 100 m."""
_LOG_ANY_HEADING = -4.0
_LOG_STRAYING = math.log(1e-9)
_LOG_NEGLIGIBLE = -22.0
_MOST = 120
_HEADING_WEIGHT = 0.5
"""Successive headings share the map's errors, so each counts for less than a whole one."""
_MAP_HEADING_DEG = 0.5
_MOST_SIGMAS = 4.0
_WANDER_DEG2_M = 2e-4
_BIAS_DRIFT_DPS2_S = 1e-5


class Fix(NamedTuple):
    leg: Leg
    offset_m: float
    error_m: float
    confidence: float
    """The chance that the map fits what has been measured, and that it is on this track."""


class Matcher:
    def __init__(self, network: Network, start: Start | None, map_error_m: float, bogie_m: float) -> None:
        self._network, self._map_variance, self._bogie_m = network, map_error_m**2, bogie_m
        self.direction = 1
        self.hypotheses: list[Hypothesis] = []
        self._nowhere = 0.0
        if start is not None:
            self.hypotheses = [Hypothesis(route, 0.0, log, start.error_m**2) for route, log in start.routes(network)]
            self._nowhere = math.log(1e-4)
        self._since_fix_m, self._fit = 0.0, MapFit()
        self._overdue_m: float | None = None
        self._tidy()

    def expect_readings(self, within_m: float) -> None:
        """A switch that has not been read this far beyond its toe counts against a hypothesis."""
        self._overdue_m = within_m

    def advance(self, distance_m: float, scale_error: float) -> None:
        """Move by a signed distance, whose relative error is `scale_error`."""
        if distance_m * self.direction < 0:
            self._turn_round()
        step_m, grown = abs(distance_m), []
        variance = scale_error**2 * step_m * (2 * self._since_fix_m + step_m) + 1e-3 * step_m
        self._since_fix_m = min(self._since_fix_m + step_m, 5000.0)
        before = _log_total(self.hypotheses)
        for one in self.hypotheses:
            one.at_m, one.mm = one.at_m + step_m, one.mm + variance
            slack_m = 3 * math.sqrt(one.mm + self._map_variance)
            if self._overdue_m is not None and one.passed < len(one.route.legs):
                self._pass_unread(one, one.at_m - self._overdue_m - slack_m, _LOG_MISSED)
            for onward in self._grown(one, one.at_m + min(slack_m, 40.0) + self._bogie_m):
                onward.log_weight -= min(step_m, max(0.0, onward.at_m - onward.route.end_m - slack_m))
                grown.append(onward)
        self.hypotheses = grown
        self._fit.see_switch(before - _log_total(grown))
        self._fit.advance(step_m)
        self._tidy()

    def skip(self, distance_m: float, error_m: float) -> None:
        """Move without seeing what is passed."""
        if error_m > 50:
            self.hypotheses, self._nowhere = [], 0.0
        for one in self.hypotheses:
            one.mm, one.heading_deg = one.mm + error_m**2, None
        overdue_m, self._overdue_m = self._overdue_m, None
        self.advance(distance_m if abs(distance_m) > error_m + 2 or distance_m * self.direction > 0 else 0.0, 0.0)
        self._overdue_m = overdue_m
        for one in self.hypotheses:
            self._pass_unread(one, one.at_m - 3 * error_m - (overdue_m or 0.0), 0.0)

    def see_switch(self, reading: Reading, ago_m: float) -> None:
        """A switch whose toe lies `ago_m` behind."""
        if reading.error == "no_blade":
            return
        variance = self._map_variance + (9.0 if reading.approach is None else 0.1)
        following = []
        for one in self.hypotheses:
            following.append(replace(one, log_weight=one.log_weight + _LOG_SPURIOUS, last_switch=None))
            for skipped, (index, toe_m, passage) in enumerate(one.pending()):
                surprise_m = toe_m - (one.at_m - ago_m)
                if surprise_m**2 < 30 * (one.mm + variance):
                    matched = replace(one, passed=index + 1, last_switch=passage.switch)
                    matched.log_weight += matched.update(surprise_m, 1.0, 0.0, variance, most=6.0)
                    matched.log_weight += skipped * _LOG_MISSED + _log_chance(reading, passage)
                    following.append(matched)
        self._nowhere += _LOG_ANY_READING
        if self._nowhere < _LOG_ANY_READING - math.log(2):
            self._fit.see_switch(_LOG_ANY_READING + _log_total(self.hypotheses) - _log_total(following))
        else:  # It is lost, and begins afresh.
            self._fit = MapFit(bias_known=self._fit.bias_known)
        if self._nowhere > max((one.log_weight for one in following), default=-math.inf) - 3 and not reading.error:
            following += self._begun_at(reading, ago_m, variance)
        self.hypotheses, self._since_fix_m = following, 0.0
        self._merge()
        self._tidy()

    def see_heading(self, gyro_deg: float, step_s: float, step_m: float, noise_dps_rthz: float) -> None:
        """The gyro's summed reading, `step_s` of motion and `step_m` after the last."""
        lead_m, surprises = 0.0 if self.direction > 0 else self._bogie_m, []
        for one in self.hypotheses:
            drift = noise_dps_rthz**2 / 2 * step_s + _WANDER_DEG2_M * step_m
            one.drift_heading(step_s, drift, _BIAS_DRIFT_DPS2_S * step_s)
            # Three points across the place's uncertainty give the map's slope, and how far from linear it is.
            span_m = max(2.0, 1.5 * math.sqrt(one.mm))
            before, at, after = (
                math.degrees(one.route.heading_rad(one.at_m + lead_m + by_m, self._bogie_m))
                for by_m in (-span_m, 0.0, span_m)
            )
            rise, fall = _wrapped(after - at), _wrapped(before - at)
            slope, bulge = (rise - fall) / (2 * span_m), (rise + fall) / 4
            variance = _MAP_HEADING_DEG**2 + 2 * bulge**2 + (3 * slope) ** 2
            if one.heading_deg is None:
                one.anchor_heading(gyro_deg - at, slope, variance)
                one.log_weight -= _HEADING_WEIGHT
            else:
                surprise = _wrapped(gyro_deg - at - bulge - one.heading_deg)
                expected = slope**2 * one.mm + 2 * slope * one.mh + one.hh + variance
                one.log_weight += _HEADING_WEIGHT * one.update(surprise, slope, 1.0, variance, most=_MOST_SIGMAS)
                surprises.append((one.log_weight, min(abs(surprise) / math.sqrt(expected), _MOST_SIGMAS)))
        if surprises:
            self._fit.see_heading(max(surprises)[1], _HEADING_WEIGHT)
        self._nowhere += _HEADING_WEIGHT * _LOG_ANY_HEADING
        self._merge()
        self._tidy()

    def see_bias(self, reading_dps: float, variance: float) -> None:
        """The gyro's reading at a standstill."""
        self._fit.bias_known = True
        for one in self.hypotheses:
            kept = variance / (one.bb + variance)
            one.bias_dps += (1 - kept) * (reading_dps - one.bias_dps)
            one.bb, one.hb, one.mb = one.bb * kept + 1e-6, one.hb * kept, one.mb * kept

    def fix(self) -> Fix | None:
        """The likeliest track, or None if "nowhere" is likelier than all the hypotheses together."""
        chances: dict[str, float] = defaultdict(float)
        legs = [one.route.leg_at(one.at_m) for one in self.hypotheses]
        for one, leg in zip(self.hypotheses, legs, strict=True):
            chances[leg.line.track.id] += math.exp(one.log_weight)
        if not chances or self._nowhere > math.log(0.5):
            return None
        track = max(chances, key=lambda track: chances[track])
        one, leg = next(pair for pair in zip(self.hypotheses, legs, strict=True) if pair[1].line.track.id == track)
        offset_m = min(max(leg.offset_m(one.at_m), 0.0), leg.line.length_m)
        return Fix(leg, offset_m, math.sqrt(one.mm), min(chances[track], 1.0) * self._fit.chance(one.bias_dps))

    def switch_read(self) -> str | None:
        """Which switch of the map the last reading most likely was."""
        chances: dict[str | None, float] = defaultdict(float)
        for one in self.hypotheses:
            chances[one.last_switch] += math.exp(one.log_weight)
        return next((switch for switch, chance in chances.items() if chance > 0.5), None)

    def place(self) -> Place:
        hypotheses = [
            {
                "route": route_to_json(one.route, one.at_m),
                "log_weight": one.log_weight,
                "mm": one.mm,
                "passed": one.passed,
            }
            for one in self.hypotheses
        ]
        fit = list(astuple(self._fit)[:2])
        return {"direction": self.direction, "nowhere": self._nowhere, "hypotheses": hypotheses, "fit": fit}

    def resume(self, place: Place) -> None:
        """Hypotheses on tracks that this map lacks count for "nowhere"."""
        self.direction, self._nowhere = place.get("direction", self.direction), place.get("nowhere", 0.0)
        self.hypotheses, self._since_fix_m, self._fit = [], 0.0, MapFit(*place.get("fit", ()))
        for one in place.get("hypotheses", ()):
            if route := route_from_json(self._network, one["route"]):
                self.hypotheses.append(Hypothesis(route, 0.0, one["log_weight"], one["mm"], one["passed"]))
            else:
                self._nowhere = math.log(math.exp(self._nowhere) + math.exp(one["log_weight"]))
        self._tidy()

    def _grown(self, one: Hypothesis, to_m: float) -> list[Hypothesis]:
        if one.route.end_m >= to_m or not self._network.after[one.route.legs[-1].way]:
            return [one]
        one.forget_before(one.at_m - (self._overdue_m or 0.0) - 3 * math.sqrt(one.mm) - 10)
        known, grown = len(one.route.legs), []
        for route in one.route.reaching(to_m, most=32):
            facing = sum(leg.passage is not None and leg.passage.approach == "facing" for leg in route.legs[known:])
            grown.append(one.on(route, -facing * math.log(2)))
        return grown

    @staticmethod
    def _pass_unread(one: Hypothesis, before_m: float, log_chance: float) -> None:
        legs = one.route.legs
        while one.passed < len(legs) and legs[one.passed].from_m < before_m:
            one.log_weight += log_chance * (legs[one.passed].passage is not None)
            one.passed += 1

    def _begun_at(self, reading: Reading, ago_m: float, variance: float) -> Iterator[Hypothesis]:
        routes = [
            route
            for way, line in ((way, self._network.lines[way[0]]) for way in self._network.after)
            for route in Route.begin(self._network, way, line.length_m if way[1] else 0.0).onward()
            if (passage := route.legs[-1].passage)
            and (passage.approach, passage.set_to) == (reading.approach, reading.set_to)
        ]
        self._nowhere -= math.log(2)
        for route in routes:
            name = next(route.passages())[1].switch
            one = Hypothesis(route, ago_m, self._nowhere - math.log(len(routes)), variance, passed=2, last_switch=name)
            yield from self._grown(one, ago_m + self._bogie_m)

    def _turn_round(self) -> None:
        self.direction *= -1
        self.hypotheses = [
            Hypothesis(one.route.turned_at(one.at_m), 0.0, one.log_weight, one.mm, bias_dps=one.bias_dps, bb=one.bb)
            for one in self.hypotheses
        ]
        self._merge()

    def _merge(self) -> None:
        """Hypotheses with the same future are one, however they got there."""
        merged: dict[object, Hypothesis] = {}
        for one in sorted(self.hypotheses, key=lambda one: -one.log_weight):
            ways = tuple(leg.way for leg in one.route.legs if leg.to_m > one.at_m - self._bogie_m)
            unread = len(one.pending()) if self._overdue_m is not None else 0
            kept = merged.setdefault((ways, unread, round((one.route.end_m - one.at_m) / 3)), one)
            if kept is not one:
                kept.log_weight += math.log1p(math.exp(one.log_weight - kept.log_weight))
        self.hypotheses = list(merged.values())

    def _tidy(self) -> None:
        """Likeliest first, the unlikely dropped, and the chances summing to one."""
        self.hypotheses.sort(key=lambda one: -one.log_weight)
        top = max([self._nowhere, *(one.log_weight for one in self.hypotheses[:1])])
        self.hypotheses = [one for one in self.hypotheses[:_MOST] if one.log_weight > top + _LOG_NEGLIGIBLE]
        total = math.exp(self._nowhere - top) + sum(math.exp(one.log_weight - top) for one in self.hypotheses)
        for one in self.hypotheses:
            one.log_weight -= top + math.log(total)
        self._nowhere = max(self._nowhere - top - math.log(total), _LOG_STRAYING)


def _log_total(hypotheses: list[Hypothesis]) -> float:
    return math.log(sum(math.exp(one.log_weight) for one in hypotheses) + 1e-300)


def _log_chance(reading: Reading, passage: Passage) -> float:
    misread = 0.1 if reading.error else _MISREAD
    pairs = ((reading.approach, passage.approach, misread / 5), (reading.set_to, passage.set_to, misread))
    return sum(math.log(0.5 if read is None else 1 - wrong if read == true else wrong) for read, true, wrong in pairs)


def _wrapped(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180

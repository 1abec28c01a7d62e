"""The course of the level while it lies between clear and shunted: can a train in a joint explain it?

A clean train moves the level only while its end crosses an electrical joint. There the level is a smooth curve of the
train's place, and a train is heavy. So the level goes one way, changes pace gently, and is still when the train stands.
Under a train on a film it does none of these. A fault's step is sudden, but then only the weather moves the level.
"""

from itertools import pairwise
from math import inf

from wayside_criteria.track_circuit._clear_level import ClearLevel
from wayside_criteria.track_circuit.front_end import TICKS_PER_S

FLUCTUATION, CORNER, CRAWL, JUMP = "fluctuation", "corner", "crawl", "jump"

_STEEPEST, _FLATTEST, _FLATTEST_AT_FOOT = 2.1, 0.6, 0.2
"""The slope of a joint's curve, in clear levels for each length of the joint: its bounds under 90% and near a shunt."""
_SIGMAS_TO_MOVE, _SIGMAS_TO_TURN = 3.5, 5.0
_CRAWL_MPS = 0.6
"""No train holds a speed under this."""
_CREEP = 0.004
"""A share of the clear level in a second, which not even the slowest train would make."""
_EVEN = 0.6
"""A crawl is even if its slowest third is at this share of its fastest. A train that comes to a stop is not."""
_FLANK_A_S = 0.02
"""The level changes by this share of the clear level in a second as a train comes, and never with the weather."""
_LEAST_TURN = 0.002
_ROUGH_M = 0.45
"""A joint's curve need not be smooth over less than this."""
_JUMP_TICKS, _STEP_TICKS, _STILL_TICKS = 8, 3, 25
_OVERSHOOT = 0.1
"""The level passes its final value by less than this as a train leaves a joint."""


class _Turns:
    """Counts how often the mean of so many ticks has turned from rising to falling, or back."""

    def __init__(self, ticks: int) -> None:
        self.ticks, self.count = ticks, 0
        self._extreme_mv: float | None = None
        self._way = 0

    def add(self, level_mv: float, least_mv: float) -> None:
        if self._extreme_mv is None or (level_mv - self._extreme_mv) * self._way > 0:
            self._extreme_mv = level_mv
        elif abs(level_mv - self._extreme_mv) > least_mv:
            self.count += bool(self._way)
            self._extreme_mv, self._way = level_mv, 1 if level_mv > self._extreme_mv else -1


class Course:
    """One stay of the level under the clear level with the receiver up, or over a good shunt with it down."""

    def __init__(self, clear: ClearLevel, *, shunted: bool) -> None:
        self.evidence = ""
        """What shows that a train is on a poor contact; empty while nothing does. It holds for the whole stay."""
        self.ticks = 0
        self.jumped = False
        """Whether the level came faster than a train could that then stops."""
        self.has_stood = False
        """Whether it came gently to rest."""
        self._clear, self._shunted, self._settings = clear, shunted, clear.settings
        self._steepest = _STEEPEST * clear.scale_mv / clear.settings.joint_m
        self._flattest = (_FLATTEST_AT_FOOT if shunted else _FLATTEST) * clear.scale_mv / clear.settings.joint_m
        self._turns = _Turns(1), _Turns(3)
        self._flank_mv = 0.0
        self._corner_at: int | None = None
        self._arrived_at: int | None = None
        self._rise_ticks = self._still_ticks = 0
        self._stepped = False

    @property
    def came_quickly(self) -> bool:
        """Whether the level came here faster than the weather moves it."""
        return self._flank_mv > _FLANK_A_S * self._clear.scale_mv

    @property
    def is_still(self) -> bool:
        return abs(self._clear.changes_mv(2 * TICKS_PER_S, 1)[0]) < _FLANK_A_S / 2 * self._clear.scale_mv

    def keeps_falling(self) -> bool:
        """Whether it has been low for a second, and has fallen all that time and faster than the weather."""
        if self.ticks < TICKS_PER_S or self.ticks > 10 * TICKS_PER_S or not self.came_quickly:
            return False
        changes_mv = sorted(self._clear.changes_mv(4, 3))
        return changes_mv[1] < -self._least_change_mv(4) and changes_mv[2] < 0 and not self._holds_a_step()

    def _holds_a_step(self) -> bool:
        """Whether most of the last second and a half's fall came in two ticks."""
        levels_mv = self._clear.before_mv(0, 16)
        steepest_mv = max(earlier - later for earlier, later in zip(levels_mv, levels_mv[2:], strict=False))
        return steepest_mv > 0.6 * (max(levels_mv) - min(levels_mv))

    def step(self) -> None:
        """After the tick has been added to the clear level's history."""
        self.ticks += 1
        if self.evidence:
            return
        self._follow_pace()
        if self._fluctuates():
            self.evidence = FLUCTUATION
        elif self._moves_after_a_corner():
            self.evidence = CORNER
        elif self._crawls():
            self.evidence = CRAWL
        elif self._jumped_too_far():
            self.evidence = JUMP

    def _fluctuates(self) -> bool:
        """The wheels' contact changes as they roll, and a lost train's level changes from capacitor to capacitor."""
        clear = self._clear
        for turns in self._turns:
            if self.ticks % turns.ticks == 0:
                least_mv = _SIGMAS_TO_TURN * clear.noise_mv(turns.ticks, 4) + _LEAST_TURN * clear.latest_mv
                turns.add(sum(clear.before_mv(0, turns.ticks)) / turns.ticks, least_mv)
        return any(turns.count >= self._settings.turns for turns in self._turns)

    def _moves_after_a_corner(self) -> bool:
        """No train could have stopped so sharply, and the level has kept moving since, which a step's does not."""
        if self._corner_at is None:
            return False
        for ticks in (2, 4):
            if self.ticks - self._corner_at >= 4 * ticks:
                changes_mv = self._clear.changes_mv(ticks, 3)
                least_mv, net_mv = self._least_change_mv(ticks), sum(changes_mv)
                moves = sorted(map(abs, changes_mv))[1] > least_mv
                has_turned = min(-min(changes_mv), max(changes_mv)) > 1.5 * least_mv
                has_slowed = abs(net_mv) * TICKS_PER_S / (3 * ticks) < self._flank_mv / 3
                # A clean train that is in a joint as a fault's step comes also moves on, but only one way.
                is_a_film = has_turned or (has_slowed and not self._stepped)
                if moves and is_a_film and self._is_past_the_joint(4 * ticks, changes_mv):
                    return True
        return False

    def _crawls(self) -> bool:
        """The level moves evenly, too slowly for a train in a joint and too fast for the weather."""
        if not (self.came_quickly or self._clear.was_shunted) or self.ticks % 2:
            return False
        for ticks in (5, 10, 20):
            if self.ticks >= 4 * ticks:
                changes_mv, seconds = self._clear.changes_mv(ticks, 3), ticks / TICKS_PER_S
                least_mv, _, most_mv = sorted(map(abs, changes_mv))
                fastest_mv = _CRAWL_MPS * min(1, seconds) * self._flattest
                limit_mv = seconds * min(
                    fastest_mv, max(self._flank_mv / 4, _CREEP * self._clear.scale_mv * (seconds > 1))
                )
                is_even = min(changes_mv) * max(changes_mv) > 0 and least_mv > _EVEN * most_mv
                is_crawl = is_even and most_mv < limit_mv and least_mv > self._least_change_mv(ticks)
                if is_crawl and self._is_past_the_joint(4 * ticks, changes_mv):
                    return True
        return False

    def _jumped_too_far(self) -> bool:
        """The level has jumped to where neither a standing train nor a fault that came under the train would put it."""
        clear = self._clear
        if not self.jumped or self._corner_at is None or self.ticks - self._corner_at < 6:
            return False
        deepest_mv = (1 - self._settings.deepest_step) * clear.level_mv
        return self._shunted or (clear.was_shunted and clear.latest_mv < deepest_mv and not clear.may_be_weather())

    def _follow_pace(self) -> None:
        """Notes the steepest flank, when it ended, and whether it ended in a corner."""
        clear = self._clear
        self._flank_mv = max(self._flank_mv, abs(clear.latest_mv - clear.ago_mv(TICKS_PER_S)))
        [lately_mv] = clear.changes_mv(2, 1) if self.ticks >= 4 else [inf]
        self._still_ticks = self._still_ticks + 1 if abs(lately_mv) < self._least_change_mv(2, 2) else 0
        self.has_stood |= self._still_ticks > _STILL_TICKS and not self.jumped
        if self._still_ticks > _STILL_TICKS and abs(clear.changes_mv(12, 1)[0]) < self._least_change_mv(12, 2):
            self._corner_at = None
            for turns in self._turns:
                turns.count = 0
        if self._arrived_at is None and abs(lately_mv) < self._flank_mv / 25:
            self._arrive(self.ticks - 3)
        for ticks in (2, 4):
            if self._corner_at is None and self.ticks >= 2 * ticks and self._is_corner(ticks):
                self._corner_at = self.ticks - 2 * ticks
                self._arrive(self._corner_at)

    def _is_corner(self, ticks: int) -> bool:
        """Even at the joint's steepest before, and its flattest after, the train would have braked too hard."""
        *before_mv, after_mv = map(abs, self._clear.changes_mv(ticks, 3))
        after_m = (after_mv + 2 * self._clear.noise_mv(ticks, 2)) / self._flattest + _ROUGH_M
        braking_m = self._settings.hardest_braking_mps2 * (ticks / TICKS_PER_S) ** 2
        return any(mv / self._steepest - after_m > n * braking_m for mv, n in zip(before_mv, (2, 1), strict=True))

    def _arrive(self, at: int) -> None:
        """Times the flank that ended then: back to where it stopped being steep."""
        levels_mv = self._clear.before_mv(self.ticks - at - 1, 300)
        steps_mv = [abs(later - earlier) for earlier, later in pairwise(levels_mv)][::-1]
        steepest_mv, start = 0.0, 0
        for ago, step_mv in enumerate(steps_mv):
            steepest_mv = max(steepest_mv, step_mv)
            if step_mv < steepest_mv / 8 and steepest_mv > self._flank_mv / (2 * TICKS_PER_S):
                start = ago
                break
        flank_ticks = sum(step_mv > steepest_mv / 4 for step_mv in steps_mv[: start or None])
        self._arrived_at, self._rise_ticks = at, flank_ticks
        self.jumped = self._corner_at is not None and flank_ticks <= _JUMP_TICKS
        self._stepped = flank_ticks < _STEP_TICKS and not self._clear.was_shunted

    def _is_past_the_joint(self, ticks: int, changes_mv: list[float]) -> bool:
        """If the clear level fell under the train, its leaving ends in the joint's overshoot. That is waited out."""
        if self._shunted or not self._clear.was_shunted or -sum(changes_mv) > _OVERSHOOT * self._clear.latest_mv:
            return True
        if self._arrived_at is None:
            return not self.came_quickly
        return self.ticks - ticks - self._arrived_at >= self._rise_ticks * (0.3 if min(changes_mv) > 0 else 1.5)

    def _least_change_mv(self, ticks: int, spans: int = 4) -> float:
        """What noise and weather cannot do from one mean of so many ticks to the next."""
        return _SIGMAS_TO_MOVE * self._clear.noise_mv(ticks, spans) + self._clear.drift_mv() * ticks / TICKS_PER_S

"""An alarm that waits before it is raised and before it ends."""


class Alarm:
    """Raised after `raise_ticks` successive ticks of its condition, and ended after `end_ticks` without it."""

    def __init__(self, raise_ticks: int, end_ticks: int) -> None:
        self.active = False
        self._needed = {False: raise_ticks, True: end_ticks}
        self._run = 0

    def changes(self, condition: bool) -> bool:
        if condition == self.active:
            self._run = 0
            return False
        self._run += 1
        if self._run < self._needed[self.active]:
            return False
        self.active, self._run = condition, 0
        return True

    def interrupt(self) -> None:
        """The condition is not known. That ends no alarm, but the count starts again."""
        self._run = 0

"""An alarm that waits before it is raised and before it ends."""


class Alarm:
    """Raised after `raise_ticks` successive ticks of its condition, and ended after `end_ticks` without it."""

    def __init__(self, raise_ticks: int, end_ticks: int) -> None:
        self.active = False
        self.busy = False
        """False while a tick without the condition would change nothing."""
        self._needed = {False: raise_ticks, True: end_ticks}
        self._run = 0

    def changes(self, condition: bool) -> bool:
        self._run = 0 if condition == self.active else self._run + 1
        changed = self._run >= self._needed[self.active]
        if changed:
            self.active, self._run = condition, 0
        self.busy = self.active or condition
        return changed

    def interrupt(self) -> None:
        """The condition is not known. That ends no alarm, but the count starts again."""
        self._run = 0

    def resume(self, active: bool) -> None:
        """Take up the state from before a restart."""
        self.active = self.busy = active
